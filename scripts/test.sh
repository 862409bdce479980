#!/bin/sh
# Runs go test on its arguments with the race detector, then says what did not run.
set -eu

race=-race
compiler=$(go env CC)
if [ "$(go env GOOS)" != darwin ] &&
	{ [ "$(go env CGO_ENABLED)" != 1 ] || ! command -v "${compiler%% *}" >/dev/null; }; then
	race=
fi
no_race="The race detector is OFF: it needs a C compiler (gcc or clang) and CGO_ENABLED=1."
if [ -z "$race" ] && [ "${CI:-}" = true ]; then
	echo "$no_race With CI=true that is a failure." >&2
	exit 1
fi

HAUL_TEST_SKIPS=$(mktemp)
export HAUL_TEST_SKIPS
trap 'rm -f "$HAUL_TEST_SKIPS"' EXIT

# The cache cannot see the sources of a binary that a test builds, and a cached
# result would not name its skipped tests again: hence -count=1.
status=0
go test $race -count=1 -timeout 9m "$@" || status=$?

if [ -s "$HAUL_TEST_SKIPS" ]; then
	printf '\nThese tests did NOT run:\n'
	sort -u "$HAUL_TEST_SKIPS" | sed 's/^/  /'
fi
[ -n "$race" ] || printf '\n%s\n' "$no_race"
exit "$status"
