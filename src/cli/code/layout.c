#include "cli/code/layout.h"

bool layout_reads(const struct layout *layout, unsigned lost, unsigned helper, size_t row)
{
    if (layout->fast)
        return mendcode_repair_reads(layout->fast, lost, helper, (unsigned)row);

    /* Only the diagonal code gets here unverified, and its helpers read every row. */
    struct helpers helpers = tensor_helpers(layout->shape, lost);
    if (layout->verified && has_chunk(helpers.partial, helper))
        return matrix_uses_column(layout->matrices.repair[lost], row);
    return has_chunk(helpers.whole | helpers.partial, helper);
}
