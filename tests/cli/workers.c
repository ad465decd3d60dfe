/* The workers, on a device that fails as the kernel's does only in a narrow race. */
#include "fuse/workers.h"

#include <criterion/criterion.h>
#include <fcntl.h>

static ssize_t fail_to_read(int fd, void *data, size_t size, void *error)
{
    (void)fd;
    (void)data;
    (void)size;
    errno = *(const int *)error;
    return -1;
}

static ssize_t write_parts(int fd, struct iovec *parts, int count, void *error)
{
    (void)error;
    return writev(fd, parts, count);
}

/* Returns how the serving ends when reading a request gives `error`. */
static int serve_until(int error)
{
    static const struct fuse_custom_io device = {.read = fail_to_read, .writev = write_parts};
    static const struct fuse_lowlevel_ops none;
    struct fuse_args args = FUSE_ARGS_INIT(1, (char *[]){"mendfs"});
    struct fuse_session *fuse = fuse_session_new(&args, &none, sizeof(none), &error);
    struct workers *workers;
    sem_t ended;

    cr_assert_not_null(fuse);
    cr_assert_eq(fuse_session_custom_io(fuse, &device, open("/dev/null", O_RDWR)), 0);
    cr_assert_eq(sem_init(&ended, 0, 0), 0);
    cr_assert_eq(workers_start(fuse, NULL, &ended, &workers), 0);
    cr_assert_eq(sem_wait(&ended), 0);
    int rc = workers_stop(workers);
    fuse_session_destroy(fuse);
    fuse_opt_free_args(&args);
    return rc;
}

Test(workers, an_unmount_is_a_clean_end)
{
    cr_assert_eq(serve_until(ENODEV), 0);
}

Test(workers, an_unmount_that_overtakes_a_request_is_a_clean_end)
{
    cr_assert_eq(serve_until(ECONNABORTED), 0);
}

Test(workers, any_other_error_is_reported)
{
    cr_assert_eq(serve_until(EIO), -EIO);
}
