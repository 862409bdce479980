#!/bin/sh
# Runs each fuzzer of the module for the given time, since go test takes only one.
set -eu

listing=$(go test -list '^Fuzz' ./...) || { echo "$listing" >&2; exit 1; }
fuzzers=$(echo "$listing" | awk '
	/^Fuzz/ { names[n++] = $1 }
	/^ok/   { for (i = 0; i < n; i++) print $2 ":" names[i]; n = 0 }')
[ -n "$fuzzers" ] || { echo "No fuzzer found." >&2; exit 1; }

for fuzzer in $fuzzers; do
	echo "== $fuzzer"
	go test -run '^$' -fuzz "^${fuzzer#*:}\$" -fuzztime "${1:-10s}" "${fuzzer%:*}"
done
