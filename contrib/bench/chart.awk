# Draws a panel of bars, as SVG, for each measure that measures.tsv marks as "more" or "less".
# A thin line on each bar spans the lowest and the highest sample.

function label(x, y, attributes, text) {
    body = body sprintf("<text x=\"%d\" y=\"%d\" %s>%s</text>\n", x, y, attributes, text)
}

function highest(measure, subject) {
    return values[measure, subject, value_count[measure, subject]]
}

function draw_panel(measure, x, y,    i, subject, most, scale, left) {
    label(x, y, "font-weight=\"bold\"", description[measure])
    label(x, y + 15, "fill=\"#667\" font-size=\"11\"", better[measure] " is better")
    for (i = 1; i <= subject_count[measure]; i++) {
        if (highest(measure, subjects[measure, i]) > most)
            most = highest(measure, subjects[measure, i])
    }
    scale = BAR_WIDTH / most
    left = x + NAME_WIDTH
    for (i = 1; i <= subject_count[measure]; i++) {
        subject = subjects[measure, i]
        y += ROW_HEIGHT
        label(left - 8, y + 15, "text-anchor=\"end\"", subject)
        body = body sprintf("<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"15\" fill=\"%s\"/>\n",
            left, y + 3, median(measure, subject) * scale,
            subject ~ /^(mendfs|coupled)$/ ? "#1f7ac4" : "#b4bcc6")
        body = body sprintf("<path d=\"M%.1f %.1fH%.1f\" stroke=\"#223\"/>\n",
            left + values[measure, subject, 1] * scale, y + 10.5,
            left + highest(measure, subject) * scale)
        label(left + highest(measure, subject) * scale + 6, y + 15, "", pretty(median(measure, subject)))
    }
}

END {
    MARGIN = 20; PANEL_WIDTH = 400; NAME_WIDTH = 72; BAR_WIDTH = 250; ROW_HEIGHT = 20

    top = bottom = MARGIN + 10
    for (at = 1; at <= measure_count; at++) {
        name = measures[at]
        if (better[name] == "-" || !subject_count[name])
            continue
        if (panels % 2 == 0)
            top = bottom
        draw_panel(name, MARGIN + panels++ % 2 * PANEL_WIDTH, top)
        if (top + (subject_count[name] + 3) * ROW_HEIGHT > bottom)
            bottom = top + (subject_count[name] + 3) * ROW_HEIGHT
    }
    label(MARGIN, bottom, "fill=\"#667\" font-size=\"11\"",
        "Bars are medians; lines span the samples. " machine)

    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" " \
        "font-family=\"sans-serif\" font-size=\"13\" fill=\"#223\">\n",
        2 * PANEL_WIDTH + MARGIN, bottom + MARGIN
    printf "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n%s</svg>\n", body
}
