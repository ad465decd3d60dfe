#include "target.h"

#include <limits.h>
#include <stdio.h>

static const char *corpus;

void add_seed(const void *data, size_t size)
{
    static unsigned count;
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/seed-%u", corpus, count++);
    FILE *file = fopen(path, "wb");
    if (file)
        REQUIRE(fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    corpus = (*argv)[*argc - 1];
    set_up();
    return 0;
}
