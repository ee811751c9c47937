# Reads published.csv, then the output of `plimem simulate --json`. Prints a table for each system.

BEGIN {
    FS = ","
    count = split("visited_per_request,visited_per_release,hit_ratio,free_list_length,storage_efficiency", keys)
    split("2,2,3,0,3", decimals)
    # The tolerances of the two ratios are absolute, and the others relative.
    split("0.10,0.15,0.01,0.10,0.015", tolerances)
    split("0,0,1,0,1", is_absolute)
    NEXT_FIT_REQUEST_TOLERANCE = 0.35
}

NR == FNR {
    for (i = 1; i <= count; i++) published[$1, $2, i] = $(i + 2)
    next
}

/":/ {
    gsub(/[ ",]/, "")
    split($0, pair, ":")
    run[pair[1]] = pair[2]
}

/}/ {
    name = run["system"]
    if (!(name in rows)) names[++systems] = name
    row = "| `" run["algorithm"] "` |"
    for (i = 1; i <= count; i++) row = row " " cell(i) " |"
    rows[name] = rows[name] row "\n"
}

function cell(i,    ours, theirs, text, gap, tolerance) {
    ours = run[keys[i]]
    theirs = published[run["system"], run["algorithm"], i]
    if (ours == "null") return ""
    text = sprintf("%." (ours + 0 >= 10 && decimals[i] == 2 ? 1 : decimals[i]) "f", ours)
    if (theirs == "") return text
    compared++
    text = text " (" theirs ")"
    gap = is_absolute[i] ? ours - theirs : ours / theirs - 1
    tolerance = i == 1 && run["algorithm"] ~ /^mod-first-fit/ ? NEXT_FIT_REQUEST_TOLERANCE : tolerances[i] + 0
    if (gap <= tolerance && -gap <= tolerance) return text
    missed++
    return "**" text " " (is_absolute[i] ? sprintf("%+.3f", gap) : sprintf("%+.0f%%", 100 * gap)) "**"
}

END {
    printf "\n%d of the %d published figures are met.\n\n", compared - missed, compared
    for (s = 1; s <= systems; s++) {
        print "| " names[s] " | visits per request | visits per release | hit ratio | free-list length | storage efficiency |"
        print "|---|--:|--:|--:|--:|--:|"
        print rows[names[s]]
    }
}
