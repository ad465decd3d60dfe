#include "medium.h"

#include <err.h>
#include <pthread.h>
#include <sys/mman.h>

#define SLAB_PAGES 64

/* A page in the stock is zeros, but for its link. */
union page {
    union page *next;
    char bytes[MEDIUM_PAGE_BYTES];
};

struct medium {
    size_t count;
    union page *_Atomic pages[]; /* NULL where nothing has been written */
};

static pthread_mutex_t stock_lock = PTHREAD_MUTEX_INITIALIZER;
static union page *stock;
static union page zeros;

/* These two need the lock. */
static void add_to_stock(union page *page)
{
    memset(page, 0, sizeof(*page));
    page->next = stock;
    stock = page;
}

static void add_slab(void)
{
    size_t size = SLAB_PAGES * sizeof(union page);
    union page *slab = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (slab == MAP_FAILED)
        err(1, "no memory for the disks");
    (void)madvise(slab, size, MADV_HUGEPAGE);
    for (size_t i = 0; i < SLAB_PAGES; i++)
        add_to_stock(&slab[i]);
}

void medium_stock_up(uint64_t bytes)
{
    pthread_mutex_lock(&stock_lock);
    for (uint64_t done = 0; done < bytes; done += SLAB_PAGES * sizeof(union page))
        add_slab();
    pthread_mutex_unlock(&stock_lock);
}

struct medium *medium_new(uint64_t size)
{
    size_t count = div_up(size, MEDIUM_PAGE_BYTES);
    struct medium *medium = calloc(1, sizeof(*medium) + count * sizeof(medium->pages[0]));

    if (!medium)
        err(1, "no memory for the disks");
    medium->count = count;
    return medium;
}

void medium_erase(struct medium *medium)
{
    pthread_mutex_lock(&stock_lock);
    for (size_t i = 0; i < medium->count; i++) {
        if (medium->pages[i])
            add_to_stock(medium->pages[i]);
        medium->pages[i] = NULL;
    }
    pthread_mutex_unlock(&stock_lock);
}

static void provide_page(struct medium *medium, size_t number)
{
    pthread_mutex_lock(&stock_lock);
    if (!medium->pages[number]) {
        if (!stock)
            add_slab();
        union page *page = stock;
        stock = page->next;
        page->next = NULL;
        medium->pages[number] = page;
    }
    pthread_mutex_unlock(&stock_lock);
}

void medium_write(struct medium *medium, uint64_t offset, const char *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        provide_page(medium, (offset + done) / MEDIUM_PAGE_BYTES);
        struct iovec part = medium_look(medium, offset + done, length - done);

        memcpy(part.iov_base, bytes + done, part.iov_len);
        done += part.iov_len;
    }
}

struct iovec medium_look(struct medium *medium, uint64_t offset, size_t length)
{
    union page *page = medium->pages[offset / MEDIUM_PAGE_BYTES];
    size_t within = offset % MEDIUM_PAGE_BYTES;

    return (struct iovec){(page ? page : &zeros)->bytes + within,
                          MIN(length, MEDIUM_PAGE_BYTES - within)};
}
