/* The directory that files are extracted to, and what keeps them within it. */
#ifndef MENDFS_CLI_EXTRACT_DESTINATION_H
#define MENDFS_CLI_EXTRACT_DESTINATION_H

#include "util/base.h"

#include <fcntl.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
/* Each level holds a descriptor and a little stack. */
#define MAX_DEPTH 2048

struct destination {
    int fd;
    bool is_new;
    /* A directory within it for files that are known by a number. No name in a pool can be its. */
    int scratch;
    char scratch_name[32];
};

/* Makes the directory if need be. Close it only on success. */
int destination_open(struct destination *destination, const char *path);
/* With `discard`, its files too. It must be called before the destination is closed. */
int destination_remove_scratch(struct destination *destination, bool discard);
/* Makes all that was written durable. */
int destination_close(struct destination *destination);

struct number_name {
    char text[24];
};

struct number_name number_name(uint64_t number);
/* Whether these bytes are one component of a path, and lead nowhere but down. */
bool name_is_harmless(const char *name, size_t length);
int write_all(int fd, const void *data, size_t length, uint64_t offset);

#endif
