#include "util/memory.h"

#include "util/log.h"
#include "util/thread.h"

#include <sys/mman.h>

#define LARGE_BYTES (256 * KIB)
#define LEAST_SPARE_BYTES (16 * MIB)
#define SPARE_COUNT 64
#define SPARE_IDLE_MS 10000

static struct {
    struct lock lock;
    struct buffer *buffers[SPARE_COUNT]; /* oldest first */
    size_t count;
    size_t bytes;
    uint64_t mapped; /* spare or in use */
    uint64_t ceiling;
    uint64_t wanted_ms;
} spares = {.ceiling = 256 * MIB, .lock = LOCK_OF_RANK(RANK_LEAF)};

static void *must(void *memory)
{
    if (!memory || memory == MAP_FAILED) {
        log_line(LOG_CRIT, "out of memory");
        abort();
    }
    return memory;
}

void *must_alloc(size_t size)
{
    return must(calloc(1, MAX(size, 1)));
}

char *must_strdup(const char *text)
{
    return must(strdup(text));
}

void *must_grow(void *items, size_t count, size_t item_size)
{
    bool full = (count & (count - 1)) == 0;

    return full ? must(reallocarray(items, MAX(2 * count, 1), item_size)) : items;
}

static struct buffer *remove_spare(size_t index)
{
    struct buffer *buffer = spares.buffers[index];

    spares.count--;
    spares.bytes -= buffer->size;
    for (size_t i = index; i < spares.count; i++)
        spares.buffers[i] = spares.buffers[i + 1];
    return buffer;
}

static struct buffer *take_spare(size_t size)
{
    GUARD(&spares.lock);
    spares.wanted_ms = clock_ms();
    for (size_t i = spares.count; i-- > 0;) {
        if (spares.buffers[i]->size >= size && spares.buffers[i]->size <= size + size / 2)
            return remove_spare(i);
    }
    return NULL;
}

static void unmap_oldest_spare(void)
{
    struct buffer *buffer = remove_spare(0);

    spares.mapped -= buffer->size;
    munmap(buffer->data, buffer->size);
    free(buffer);
}

static void keep_to_ceiling(void)
{
    while (spares.mapped > spares.ceiling && spares.bytes > LEAST_SPARE_BYTES)
        unmap_oldest_spare();
}

static uint8_t *map(size_t size)
{
    uint8_t *data =
        must(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));

    (void)madvise(data, size, MADV_HUGEPAGE);
    GUARD(&spares.lock);
    spares.mapped += size;
    keep_to_ceiling();
    return data;
}

struct buffer *buffer_new(size_t size)
{
    size = round_up(MAX(size, 1), BLOCK_BYTES);
    struct buffer *buffer = size >= LARGE_BYTES ? take_spare(size) : NULL;

    if (!buffer) {
        buffer = NEW(struct buffer);
        buffer->size = size;
        buffer->data = size < LARGE_BYTES ? must(aligned_alloc(BLOCK_BYTES, size)) : map(size);
    }
    buffer->references = 1;
    return buffer;
}

struct buffer *buffer_hold(struct buffer *buffer)
{
    buffer->references++;
    return buffer;
}

void buffer_drop(struct buffer *buffer)
{
    if (!buffer || --buffer->references > 0)
        return;
    if (buffer->size < LARGE_BYTES) {
        free(buffer->data);
        free(buffer);
        return;
    }
    GUARD(&spares.lock);
    if (spares.count == SPARE_COUNT)
        unmap_oldest_spare();
    spares.buffers[spares.count++] = buffer;
    spares.bytes += buffer->size;
    keep_to_ceiling();
}

void buffer_set_ceiling(uint64_t bytes)
{
    GUARD(&spares.lock);
    spares.ceiling = bytes;
}

void buffer_trim(void)
{
    GUARD(&spares.lock);
    while (spares.count > 0 && clock_ms() - spares.wanted_ms > SPARE_IDLE_MS)
        unmap_oldest_spare();
}
