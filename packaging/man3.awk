# Turns plimem.h into a man page for each call, and plimem(3) for the rules, constants and types.
# It writes them in $MAN3_DIRECTORY, or without that lists their names. A call with no comment fails.

function escaped(text) {
    gsub(/\\/, "\\\\e", text)
    gsub(/-/, "\\-", text)
    return text ~ /^[.']/ ? "\\&" text : text
}

# Backquoted names become bold.
function prose(text) {
    text = escaped(text)
    while (sub(/`/, "\\fB", text)) sub(/`/, "\\fP", text)
    return text
}

function first_sentence(text) {
    gsub(/`/, "", text)
    sub(/\.( .*)?$/, "", text)
    return escaped(text ~ /^[A-Z][a-z ]/ ? tolower(substr(text, 1, 1)) substr(text, 2) : text)
}

function family(name) {
    if (name ~ /_$/) return "multics"
    if (name ~ /^plm_area_file/) return "file"
    if (name ~ /^plm_(session|swapper)/) return "swap"
    if (name ~ /^plm_(on|revert|signal|system_action)/) return "condition"
    if (name ~ /^plm_(heap|malloc|calloc|realloc|free|aligned|usable)/) return "heap"
    return match(name, /^plm_(area|stack|task|controlled)/) ? substr(name, 1, RLENGTH) : "process"
}

function put(text) { if (directory != "") print text > page }

function begin_page(name, summary, declaration) {
    if (directory == "") print name ".3"
    else if (page != "") close(page)
    page = directory "/" name ".3"
    put(".TH " name " 3 \"\" \"plimem " version "\"\n.nh\n.ad l")
    put(".SH NAME\n" name " \\- " summary)
    put(".SH LIBRARY\nplimem (\\fIlibplimem\\fP, \\fI\\-lplimem\\fP)")
    put(".SH SYNOPSIS\n.nf\n.B #include <plimem.h>" declaration "\n.fi")
}

BEGIN { directory = ENVIRON["MAN3_DIRECTORY"] }

/^ \* Rules for every call/ { in_rules = 1; next }
in_rules && /^ \*\// { in_rules = 0 }
in_rules {
    if (sub(/^ \* - /, "")) rules = rules ".IP \\(bu 2\n"
    sub(/^ \* +/, "")
    rules = rules prose($0) "\n"
    next
}

/^\/\*\*/ { in_comment = 1; comment = "" }
in_comment {
    in_comment = !sub(/ *\*\/$/, "")
    sub(/^(\/\*\*| \*) ?/, "")
    if ($0 != "") comment = comment (comment == "" ? "" : " ") $0
    next
}

/^#define PLM_[A-Z_]*[A-Z][ (]/ {
    if (match($0, /\/\* .* \*\//))
        statuses = statuses ".TP\n.B " $2 "\n" prose(substr($0, RSTART + 3, RLENGTH - 6)) "\n"
    else if (comment != "")
        constants = constants ".TP\n.B " $2 "\n" prose(comment) "\n"
}

/^typedef/ && comment != "" {
    types = types ".PP\n" prose(comment) "\n.IP\n.nf\n"
    for (;;) {
        # A field's comment is printed as prose would be, without its stars.
        if ($0 !~ /^ +(\/\*\*|\*\/)$/) {
            sub(/^ +\* /, "  // ")
            types = types escaped($0) "\n"
        }
        if ($0 ~ /^[^ ].*;$/ || getline <= 0) break
    }
    types = types ".fi\n"
}

/^[a-z].*\(/ && !/^typedef/ {
    declaration = $0
    while (declaration !~ /[;{]$/ && getline > 0) declaration = declaration "\n" $0
    match(declaration, /[a-z_]+\(/)
    name = substr(declaration, RSTART, RLENGTH - 1)
    if (name !~ /^plm_.*_$/) {
        if (comment == "") { print name " has no comment" > "/dev/stderr"; failed = 1 }
        sub(/( \{| PLM_NO_RETURN_;)$/, ";", declaration)
        names[++count] = name; declarations[count] = declaration; comments[count] = comment
    }
}

{ comment = "" }

END {
    for (i = 1; i <= count; i++) {
        begin_page(names[i], first_sentence(comments[i]), "\n.PP\n" escaped(declarations[i]))
        put(".SH DESCRIPTION\n" prose(comments[i]) "\n.SH NOTES\nRules for every call:\n" rules ".SH SEE ALSO")
        for (j = 1; j <= count; j++)
            if (j != i && family(names[j]) == family(names[i]) && names[j] !~ /_slow$/)
                put(".BR " names[j] " (3),")
        put(".BR plimem (3),\n.BR plimem (7)")
    }
    begin_page("plimem", "the calls, types, constants and statuses of libplimem", "")
    put(".SH DESCRIPTION\nRules for every call:\n" rules ".SH CALLS")
    for (i = 1; i <= count; i++) put(".TP\n.BR " names[i] " (3)\n" first_sentence(comments[i]))
    put(".SH TYPES\n" types ".SH CONSTANTS\n" constants ".SH STATUSES\n.B PLM_OK\nis 0.\n" statuses ".SH SEE ALSO")
    put(".BR plimem (1),\n.BR plimem (7)")
    exit failed
}
