#include "cli/extract/destination.h"

#include <dirent.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

static int make_scratch(struct destination *destination)
{
    char *name = destination->scratch_name;
    uint64_t nonce;

    if (getrandom(&nonce, sizeof(nonce), 0) < 0)
        return -errno;
    snprintf(name, sizeof(destination->scratch_name), ".extract-%016" PRIx64, nonce);
    if (mkdirat(destination->fd, name, S_IRWXU) < 0)
        return -errno;
    destination->scratch = openat(destination->fd, name, DIRECTORY_FLAGS);
    return destination->scratch < 0 ? -errno : 0;
}

int destination_open(struct destination *destination, const char *path)
{
    *destination = (struct destination){.is_new = mkdir(path, S_IRWXU) == 0};
    destination->fd = destination->is_new || errno == EEXIST ? open(path, DIRECTORY_FLAGS) : -1;
    if (destination->fd < 0)
        return -errno;
    int rc = make_scratch(destination);
    if (rc < 0)
        close(destination->fd);
    return rc;
}

int destination_remove_scratch(struct destination *destination, bool discard)
{
    DIR *dir = fdopendir(destination->scratch);

    for (const struct dirent *entry; discard && dir && (entry = readdir(dir));) {
        if (name_is_harmless(entry->d_name, strlen(entry->d_name)) &&
            unlinkat(destination->scratch, entry->d_name, 0) < 0)
            break;
    }
    if (dir)
        closedir(dir);
    else
        close(destination->scratch);
    return unlinkat(destination->fd, destination->scratch_name, AT_REMOVEDIR) < 0 ? -errno : 0;
}

int destination_close(struct destination *destination)
{
    int rc = syncfs(destination->fd) < 0 ? -errno : 0;

    close(destination->fd);
    return rc;
}

struct number_name number_name(uint64_t number)
{
    struct number_name name;

    snprintf(name.text, sizeof(name.text), "%" PRIu64, number);
    return name;
}

bool name_is_harmless(const char *name, size_t length)
{
    /* The empty name counts among the dots. */
    bool is_dots = length <= 2 && memcmp(name, "..", length) == 0;

    return !is_dots && length <= NAME_MAX && !memchr(name, '/', length) &&
           !memchr(name, '\0', length);
}

int write_all(int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t written =
            pwrite(fd, (const char *)data + done, length - done, (off_t)(offset + done));

        if (written <= 0)
            return written < 0 ? -errno : -EIO;
        done += (size_t)written;
    }
    return 0;
}
