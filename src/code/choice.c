#include "code/choice.h"

#include "code/code.h"
#include "code/selftest.h"

#include <errno.h>
#include <pthread.h>

static int test_backends(struct mc_choice *choice)
{
    int err = mc_field_init();

    *choice = (struct mc_choice){0};
    if (err)
        return err;

    size_t count;
    const struct mc_backend *backends = mc_backends(&count);

    for (size_t i = 0; i < count; i++) {
        err = mc_test_backend(backends[i].dot);
        if (err == -EIO) {
            choice->failed[choice->failed_count++] = &backends[i];
            continue;
        }
        if (err)
            return err;
        if (!choice->most_portable)
            choice->most_portable = &backends[i];
        choice->fastest = &backends[i];
    }
    return choice->fastest ? 0 : -EIO;
}

int mc_choose(struct mc_choice *choice)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static struct mc_choice made;
    static int verdict = -ENOMEM;

    pthread_mutex_lock(&lock);
    if (verdict == -ENOMEM)
        verdict = test_backends(&made);
    *choice = made;
    int err = verdict;
    pthread_mutex_unlock(&lock);
    return err;
}

int mendcode_self_test(void)
{
    struct mc_choice choice;

    return mc_choose(&choice);
}

int mendcode_new(const struct mendcode_params *params, struct mendcode **code)
{
    struct mc_choice choice;
    int err = mc_choose(&choice);

    if (err)
        return err;

    bool portable = params->flags & MENDCODE_PORTABLE;

    return mc_code_new(params, (portable ? choice.most_portable : choice.fastest)->dot, code);
}
