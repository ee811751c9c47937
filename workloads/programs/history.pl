# A project's history of edits and renames, as input for git fast-import.
use strict;
use warnings;

my $percent = shift or die "usage: history.pl PERCENT\n";
srand 1;
sub below { int rand shift }
sub line { join(' ', map { 'word' . below(900) } 0 .. below(9)) . "\n" }
sub data { 'data ' . length($_[0]) . "\n$_[0]\n" }

my @files = map {
    { path => 'part' . $_ % 20 . "/file$_.txt", lines => [map { line } 0 .. 50 + below(600)] }
} 0 .. 4 * $percent;

for my $commit (0 .. 10 * $percent) {
    print "commit refs/heads/main\ncommitter Test <test\@example.invalid> ",
        1_000_000_000 + $commit, " +0000\n", data("Change $commit");
    # Early files change most, and the first keeps its name.
    for my $number ($commit ? map { below(1 + below(scalar @files)) } 0 .. 3 : 0 .. $#files) {
        my $file = $files[$number];
        my $lines = $file->{lines};
        splice @$lines, below(scalar @$lines), below(4), map { line } 0 .. below(4) for 1 .. 3;
        if ($commit and $number and below(10) == 0) {
            print "D $file->{path}\n";
            $file->{path} = 'part' . below(20) . "/file$number-$commit.txt";
        }
        print "M 100644 inline $file->{path}\n", data(join '', @$lines);
    }
}
print "done\n";
