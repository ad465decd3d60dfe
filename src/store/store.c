#include "store/store.h"

#include "stripe/redundancy.h"

int store_check_writable(struct store *store)
{
    if (store->options->read_only)
        return -EROFS;
    int rc = redundancy_standstill(store->shelf);
    return rc == 0 && !store->started ? -EROFS : rc;
}
