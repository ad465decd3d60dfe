# Loads measures.tsv and samples.tsv, for report.awk and chart.awk.

BEGIN { FS = "\t" }
FNR == 1 { next }

FILENAME ~ /measures\.tsv$/ {
    measures[++measure_count] = $1
    table_of[$1] = $2
    better[$1] = $3
    description[$1] = $4
}

# Each measure's subjects are kept in order of appearance, and each subject's values sorted.
FILENAME ~ /samples\.tsv$/ {
    if (!(($1, $2) in value_count))
        subjects[$1, ++subject_count[$1]] = $2
    for (at = ++value_count[$1, $2]; at > 1 && values[$1, $2, at - 1] > $3 + 0; at--)
        values[$1, $2, at] = values[$1, $2, at - 1]
    values[$1, $2, at] = $3 + 0
}

function measured(measure, subject) {
    return (measure, subject) in value_count
}

function median(measure, subject,    count) {
    count = value_count[measure, subject]
    return (values[measure, subject, int((count + 1) / 2)] + \
            values[measure, subject, int(count / 2) + 1]) / 2
}

# About three significant digits, with commas between thousands.
function pretty(value,    text) {
    text = sprintf(value >= 100 ? "%.0f" : value >= 10 ? "%.1f" : "%.2f", value)
    while (match(text, /[0-9][0-9][0-9][0-9](,|$)/))
        text = substr(text, 1, RSTART) "," substr(text, RSTART + 1)
    return text
}
