/* Replays points of the sweep, or sweeps every step of every scene. */
#include "sweep.h"

#include <stdio.h>

static struct tally total;

static void run(const struct sweep *sweep)
{
    struct tally tally = sweep_points(sweep);

    printf("%s/%s, seed %" PRIu64 ": %u points, %u failed\n", sweep->scene,
           fault_name(sweep->fault), sweep->seed, tally.points, tally.failures);
    fflush(stdout);
    total.points += tally.points;
    total.failures += tally.failures;
}

static void run_all(uint64_t seed, const char *only, unsigned stride)
{
    for (size_t i = 0; i < SCENE_COUNT; i++) {
        for (enum fault fault = 0; fault < FAULTS; fault++) {
            if (!only || strcmp(only, SCENES[i].name) == 0 || strcmp(only, fault_name(fault)) == 0)
                run(&(struct sweep){SCENES[i].name, fault, seed,
                                    .first = (unsigned)((seed + i) % stride), .stride = stride});
        }
    }
}

int main(int argc, char **argv)
{
    struct sweep sweep;

    if (argc == 2 && strchr(argv[1], '/') && sweep_parse(argv[1], &sweep)) {
        setenv("MENDFS_TEST_LOG", "1", 1);
        run(&sweep);
    } else if (argc >= 3 && argc <= 5) {
        unsigned stride = argc == 5 ? (unsigned)strtoul(argv[4], NULL, 10) : 1;

        for (uint64_t seed = strtoull(argv[1], NULL, 10); seed <= strtoull(argv[2], NULL, 10);
             seed++)
            run_all(seed, argv[3], MAX(stride, 1));
    } else {
        fprintf(stderr, "usage: sweep SCENE/FAULT/STEP/SEED\n"
                        "       sweep FIRST-SEED LAST-SEED [SCENE | FAULT [STRIDE]]\n");
        return 2;
    }
    printf("%u points, %u failed\n", total.points, total.failures);
    return total.points == 0 || total.failures > 0;
}
