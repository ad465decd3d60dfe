/*
 * A repair as a grid: a line for each chunk, with its rows from left to right as they are stored.
 */
#include "cli/code/layout.h"

#include <stdio.h>

#define TEXT_COLUMNS 64

/* In pixels. */
enum {
    SVG_WIDTH = 760,
    MARGIN = 16,
    GRID_LEFT = 100,
    GRID_TOP = 72,
    GRID_WIDTH = 560,
    LINE_HEIGHT = 28,
    BAR_HEIGHT = 22,
    BASELINE = 16,
    NARROWEST_CELL = 4,
};

#define COLOUR_READ "#1f6fb2"
#define COLOUR_SKIPPED "#e2e6ea"
#define COLOUR_LOST "#e8833a"

static const char *role(const struct layout *layout, unsigned chunk)
{
    return chunk < layout->shape.data ? "data" : "parity";
}

static size_t count_read(const struct layout *layout, unsigned lost, unsigned helper, size_t first,
                         size_t end)
{
    size_t count = 0;

    for (size_t row = first; row < end; row++)
        count += layout_reads(layout, lost, helper, row);
    return count;
}

static void print_share(const struct layout *layout, unsigned lost, unsigned chunk)
{
    if (chunk == lost)
        fputs("lost", stdout);
    else
        printf("%zu/%zu", count_read(layout, lost, chunk, 0, layout->rows), layout->rows);
}

static void print_title(const struct layout *layout, unsigned lost)
{
    printf("Repair of chunk %u reads %.3g chunks, where Reed-Solomon reads %u", lost,
           (double)layout->repair[lost].access / (double)layout->rows, layout->shape.data);
}

/* Whether every such group of rows is either all read or not at all. */
static bool reads_in_groups(const struct layout *layout, unsigned lost, size_t group)
{
    for (unsigned chunk = 0; chunk < layout_chunks(layout); chunk++)
        for (size_t row = 0; row < layout->rows; row += group)
            if (count_read(layout, lost, chunk, row, row + group) % group != 0)
                return false;
    return true;
}

/* To fit a line, rows are grouped as far as that hides nothing. The pattern repeats after that. */
void layout_draw_text(const struct layout *layout, unsigned lost)
{
    size_t group = 1;

    while (layout->rows / group > TEXT_COLUMNS &&
           reads_in_groups(layout, lost, group * layout_base(layout)))
        group *= layout_base(layout);

    size_t shown = MIN(layout->rows, group * TEXT_COLUMNS);

    putchar('\n');
    print_title(layout, lost);
    puts("\n");
    for (unsigned chunk = 0; chunk < layout_chunks(layout); chunk++) {
        printf("%-6s %2u ", role(layout, chunk), chunk);
        for (size_t row = 0; row < shown; row += group)
            putchar(chunk == lost ? 'x' : layout_reads(layout, lost, chunk, row) ? '#' : '.');
        putchar(' ');
        print_share(layout, lost, chunk);
        putchar('\n');
    }
    printf("\nEach mark is %zu row%s: # read, . not read, x lost.", group, group > 1 ? "s" : "");
    if (shown < layout->rows)
        printf(" The first %zu are shown.", shown);
    putchar('\n');
}

static void draw_box(double x, unsigned y, double width, unsigned height, const char *colour)
{
    printf("<rect x=\"%g\" y=\"%u\" width=\"%g\" height=\"%u\" fill=\"%s\"/>\n", x, y, width,
           height, colour);
}

static void open_text(unsigned x, unsigned y)
{
    printf("<text x=\"%u\" y=\"%u\">", x, y);
}

static void draw_chunk(const struct layout *layout, unsigned lost, unsigned chunk, double cell)
{
    unsigned y = GRID_TOP + chunk * LINE_HEIGHT;

    open_text(MARGIN, y + BASELINE);
    printf("%s %u</text>\n", role(layout, chunk), chunk);
    draw_box(GRID_LEFT, y, GRID_WIDTH, BAR_HEIGHT, chunk == lost ? COLOUR_LOST : COLOUR_SKIPPED);
    for (size_t row = 0; row < layout->rows; row++) {
        size_t first = row;

        while (row < layout->rows && layout_reads(layout, lost, chunk, row))
            row++;
        if (row > first)
            draw_box(GRID_LEFT + (double)first * cell, y, (double)(row - first) * cell, BAR_HEIGHT,
                     COLOUR_READ);
    }
    open_text(GRID_LEFT + GRID_WIDTH + MARGIN / 2, y + BASELINE);
    print_share(layout, lost, chunk);
    puts("</text>");
}

static void draw_legend(unsigned y)
{
    static const char *const entries[][2] = {
        {COLOUR_READ, "read"}, {COLOUR_SKIPPED, "not read"}, {COLOUR_LOST, "lost"}};

    for (unsigned i = 0; i < COUNT_OF(entries); i++) {
        unsigned x = GRID_LEFT + i * 110;

        draw_box(x, y + 4, 14, 14, entries[i][0]);
        open_text(x + 20, y + BASELINE);
        printf("%s</text>\n", entries[i][1]);
    }
}

void layout_draw_svg(const struct layout *layout, unsigned lost)
{
    unsigned grid_height = layout_chunks(layout) * LINE_HEIGHT;
    unsigned height = GRID_TOP + grid_height + LINE_HEIGHT + MARGIN;
    double cell = (double)GRID_WIDTH / (double)layout->rows;

    printf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%u\" "
           "viewBox=\"0 0 %d %u\" font-family=\"sans-serif\" font-size=\"14\" fill=\"#222\">\n",
           SVG_WIDTH, height, SVG_WIDTH, height);
    draw_box(0, 0, SVG_WIDTH, height, "#fff");
    printf("<text x=\"%d\" y=\"30\" font-size=\"16\" font-weight=\"bold\">", MARGIN);
    print_title(layout, lost);
    puts("</text>");
    open_text(MARGIN, 52);
    printf("%s %u+%u: the %zu rows of each chunk, in the order in which they are stored</text>\n",
           layout->name, layout->shape.data, layout->shape.parity, layout->rows);
    for (unsigned chunk = 0; chunk < layout_chunks(layout); chunk++)
        draw_chunk(layout, lost, chunk, cell);
    for (size_t row = 1; row < layout->rows && cell >= NARROWEST_CELL; row++)
        draw_box(GRID_LEFT + (double)row * cell - 0.5, GRID_TOP, 1, grid_height, "#fff");
    draw_legend(GRID_TOP + grid_height + MARGIN / 2);
    puts("</svg>");
}
