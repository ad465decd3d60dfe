/* Putting a shelf and its parts together, and taking them apart; and changing its mould. */
#ifndef MENDFS_STRIPE_SHELF_H
#define MENDFS_STRIPE_SHELF_H

#include "stripe/stripe.h"

/* The roster and the database must outlive the shelf. */
int shelf_open(struct roster *roster, struct meta *meta, struct shelf **shelf, struct reason *why);
/* Accepts NULL. */
void shelf_close(struct shelf *shelf);

/* What new stripes of this shape would be like here. Fails as geometry_full does. */
int mould_make(const struct pool_shape *shape, struct mould *mould);
/* Whether a reshape has given the label another shape than the mould has. */
bool shelf_is_behind_label(const struct shelf *shelf);
/* Locked, while no stripe is in memory. Has new stripes take the label's shape. */
int shelf_follow_label(struct shelf *shelf);

#endif
