/* Runs the on_event program, once for each event and in order, on a thread of its own. */
#ifndef MENDFS_CONTROL_HOOKS_H
#define MENDFS_CONTROL_HOOKS_H

#include "admin/admin.h"

struct hooks;

/* The strings must outlive the result. */
struct hooks *hooks_new(const char *program, const char *mountpoint);
/* This is the pool's listener. Events wait until hooks_start, so the program finds the mount. */
void hooks_post(void *context, enum event_kind event, const char *subject, const char *message);
int hooks_start(struct hooks *hooks, const char pool_id[POOL_ID_TEXT]);
/* Gives what is still queued a few seconds to run. Takes NULL. */
void hooks_free(struct hooks *hooks);

#endif
