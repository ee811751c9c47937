# A web log's analysis: parses requests, groups them into sessions, and expires some each day.
use strict;
use warnings;

my $percent = shift or die "usage: sessions.pl PERCENT\n";
srand 1;
sub below { int rand shift }

my %sessions;
for my $day (1 .. 4) {
    my @log = map {
        sprintf 'user%d GET /%s?%s %d', below(200 * $percent),
            join('/', map { 'dir' . below(30) } 0 .. below(3)),
            join('&', map { "key$_=" . 'v' x (1 + below(40)) } 0 .. below(4)), below(50_000)
    } 1 .. 250 * $percent;

    for (@log) {
        my ($user, $path, $query, $bytes) = /^(\w+) GET (\S+)\?(\S+) (\d+)$/ or die "bad line: $_";
        my $request = { path => [split m{/}, $path], query => { split /[&=]/, $query } };
        push @{ $sessions{$user}{requests} }, $request;
        $sessions{$user}{bytes} += $bytes;
        $sessions{$user}{trail} .= "$path ";
    }

    my %visits;
    $visits{ join '>', @{ $_->{path} } }++ for map { @{ $_->{requests} } } values %sessions;
    my @popular = sort { $visits{$b} <=> $visits{$a} or $a cmp $b } keys %visits;
    print "day $day: ", scalar(keys %sessions), " sessions; $popular[0] $visits{$popular[0]}\n";
    delete @sessions{ grep { $sessions{$_}{bytes} % 3 == 0 } keys %sessions };
}
print unpack('%32C*', join '', map { $sessions{$_}{trail} } sort keys %sessions), "\n";
