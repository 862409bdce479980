#!/bin/sh
# Runs go test on its arguments with the race detector, then says what did not run.
# With --web first, it also checks that web/dist is fresh, and runs the page's tests.
set -eu

web=
if [ "${1:-}" = --web ]; then
	web=$(dirname "$0")/../web
	shift
fi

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

# All of Haul is watched for races. Watching SQLite's translated C, and these other libraries' inner loops,
# would take most of the time to build and to run. Their locks are still seen. Add none that uses
# sync.Map: the linker could pick its unwatched copy of that, and races would be reported that are none.
if [ -n "$race" ]; then
	GOFLAGS=$(go env GOFLAGS)
	for library in modernc.org/sqlite/lib modernc.org/libc lukechampine.com/blake3 github.com/coder/websocket; do
		GOFLAGS="$GOFLAGS -gcflags=$library/...=-race=false"
	done
	export GOFLAGS
fi

HAUL_TEST_SKIPS=$(mktemp)
export HAUL_TEST_SKIPS
trap 'rm -f "$HAUL_TEST_SKIPS"' EXIT

# The cache cannot see the sources of a binary that a test builds, and a cached
# result would not name its skipped tests again: hence -count=1.
status=0
go test $race -count=1 -timeout 30m "$@" || status=$?

skip() {
	echo "$1" >>"$HAUL_TEST_SKIPS"
	if [ "${CI:-}" = true ]; then
		echo "$1; with CI=true no test may be skipped" >&2
		status=1
	fi
}

if [ -z "$web" ]; then
	:
elif ! command -v node >/dev/null || [ ! -d "$web/node_modules" ]; then
	skip "web: the check of web/dist and the browser tests need Node and npm, which are not installed"
else
	node "$web/build.mjs" --check || status=$?
	if node "$web/test/chromium.mjs"; then
		"$web/node_modules/.bin/playwright" test --config "$web" || status=$?
	else
		skip "web: the browser tests need chromium on PATH, or its path in HAUL_CHROMIUM"
	fi
fi

if [ -s "$HAUL_TEST_SKIPS" ]; then
	printf '\nThese tests did NOT run:\n'
	sort -u "$HAUL_TEST_SKIPS" | sed 's/^/  /'
fi
[ -n "$race" ] || printf '\n%s\n' "$no_race"
exit "$status"
