/*
 * Has SQLite allocate from the C library itself, past AddressSanitizer. A sweep opens thousands of
 * databases, and would spend half its time on that. The other tests watch the same queries.
 */
#include <sqlite3.h>
#include <stdint.h>
#include <stdlib.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): they are the library's */
void *__libc_realloc(void *old, size_t size);
void __libc_free(void *old);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* Each block is preceded by its size. */
static void *resize(void *old, int size)
{
    int64_t *block = __libc_realloc(old ? (int64_t *)old - 1 : NULL, sizeof(*block) + (size_t)size);

    if (!block)
        return NULL;
    *block = size;
    return block + 1;
}

static void *allocate(int size)
{
    return resize(NULL, size);
}

static void release(void *old)
{
    __libc_free((int64_t *)old - 1);
}

static int size_of(void *block)
{
    return (int)((int64_t *)block)[-1];
}

__attribute__((constructor)) static void use_plain_heap(void)
{
    sqlite3_mem_methods methods;

    if (sqlite3_config(SQLITE_CONFIG_GETMALLOC, &methods) != SQLITE_OK)
        abort();
    methods.xMalloc = allocate;
    methods.xFree = release;
    methods.xRealloc = resize;
    methods.xSize = size_of;
    if (sqlite3_config(SQLITE_CONFIG_MALLOC, &methods) != SQLITE_OK)
        abort();
}
