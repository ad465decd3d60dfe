/* Runs the on_event program, once for each event and in order, on a thread of its own. */
#ifndef MENDFS_CONTROL_HOOKS_H
#define MENDFS_CONTROL_HOOKS_H

#include "admin/admin.h"

struct events;

/* The strings must outlive the result. */
struct events *events_new(const char *program, const char *mountpoint);
/* This is pool_options.on_event. Events wait until events_start, so the program finds the mount. */
void events_post(void *context, enum pool_event event, const char *subject, const char *message);
int events_start(struct events *events, const char pool_id[POOL_ID_TEXT]);
/* Gives what is still queued a few seconds to run. Takes NULL. */
void events_free(struct events *events);

#endif
