# Prints the medians as Markdown tables, then each target and whether it was met.

FILENAME ~ /targets\.tsv$/ { targets[++target_count] = $0 }

function print_table(name,    columns, count, seen, i, j, measure, line, rule) {
    for (i = 1; i <= measure_count; i++) {
        measure = measures[i]
        for (j = 1; table_of[measure] == name && j <= subject_count[measure]; j++) {
            if (!seen[subjects[measure, j]]++)
                columns[++count] = subjects[measure, j]
        }
    }
    if (!count)
        return

    for (j = 1; j <= count; j++) {
        line = line " " columns[j] " |"
        rule = rule "--:|"
    }
    printf "\n| %s |%s\n|---|%s\n", name, line, rule
    for (i = 1; i <= measure_count; i++) {
        measure = measures[i]
        if (table_of[measure] != name || !subject_count[measure])
            continue
        line = "| " description[measure] " |"
        for (j = 1; j <= count; j++)
            line = line (measured(measure, columns[j]) ? " " pretty(median(measure, columns[j])) : "") " |"
        print line
    }
}

function print_target(line,    field, value, met, bound) {
    split(line, field, "\t")
    if (!measured(field[1], field[2]) || (field[3] != "-" && !measured(field[3], field[4])))
        return
    value = median(field[1], field[2]) / (field[3] == "-" ? 1 : median(field[3], field[4]))
    if (field[5] == "~") {
        met = value >= 1 - field[6] && value <= 1 + field[6]
        bound = (1 - field[6]) " to " (1 + field[6])
    } else {
        met = field[5] == ">=" ? value >= field[6] + 0 : value <= field[6] + 0
        bound = (field[5] == ">=" ? "at least " : "at most ") field[6]
    }
    printf "| %s | %s | %s | %s |\n", field[7], bound, pretty(value), met ? "met" : "**missed**"
}

END {
    for (at = 1; at <= measure_count; at++) {
        if (!printed[table_of[measures[at]]]++)
            print_table(table_of[measures[at]])
    }
    print "\n| Target | Bound | Measured | |\n|---|---|--:|---|"
    for (at = 1; at <= target_count; at++)
        print_target(targets[at])
}
