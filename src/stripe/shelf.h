/* Putting a shelf and its parts together, and taking them apart. */
#ifndef MENDFS_STRIPE_SHELF_H
#define MENDFS_STRIPE_SHELF_H

#include "stripe/stripe.h"

/* The roster and the database must outlive the shelf. */
int shelf_open(struct roster *roster, struct meta *meta, struct shelf **shelf, struct reason *why);
/* Accepts NULL. */
void shelf_close(struct shelf *shelf);

#endif
