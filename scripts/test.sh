#!/bin/sh
# Runs go test on its arguments with the race detector, then says what did not run.
# With --all alone, it runs every test, the page's too. The suites that start whole programs by the
# thousand then do without the detector, which would make them several times as slow: make race has those.
set -eu
cd "$(dirname "$0")/.."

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
race_flags=$(go env GOFLAGS)
if [ -n "$race" ]; then
	for library in modernc.org/sqlite/lib modernc.org/libc lukechampine.com/blake3 github.com/coder/websocket; do
		race_flags="$race_flags -gcflags=$library/...=-race=false"
	done
fi

HAUL_TEST_SKIPS=$(mktemp)
export HAUL_TEST_SKIPS
page_log=$(mktemp)
trap 'rm -f "$HAUL_TEST_SKIPS" "$page_log"' EXIT

status=0

# The cache cannot see the sources of a binary that a test builds, and a cached
# result would not name its skipped tests again: hence -count=1.
plain() { go test -count=1 -timeout 30m "$@"; }
watched() { GOFLAGS=$race_flags go test $race -count=1 -timeout 30m "$@"; }

skip() {
	echo "$1" >>"$HAUL_TEST_SKIPS"
	if [ "${CI:-}" = true ]; then
		echo "$1; with CI=true no test may be skipped" >&2
		return 1
	fi
}

page() {
	if ! command -v node >/dev/null || [ ! -d web/node_modules ]; then
		skip "web: the check of web/dist and the browser tests need Node and npm, which are not installed"
	elif ! node web/build.mjs --check; then
		return 1
	elif node web/test/chromium.mjs; then
		web/node_modules/.bin/playwright test --config web
	else
		skip "web: the browser tests need chromium on PATH, or its path in HAUL_CHROMIUM"
	fi
}

if [ "$*" = --all ]; then
	whole='/internal/(e2e|cli|powercut|bench)$'
	watched $(go list ./... | grep -Ev "$whole") || status=$?
	# Both spend much of their time waiting on throttled links, so they run side by side.
	page >"$page_log" 2>&1 &
	plain $(go list ./... | grep -E "$whole") || status=$?
	wait $! || status=$?
	cat "$page_log"
else
	watched "$@" || status=$?
fi

if [ -s "$HAUL_TEST_SKIPS" ]; then
	printf '\nThese tests did NOT run:\n'
	sort -u "$HAUL_TEST_SKIPS" | sed 's/^/  /'
fi
[ -n "$race" ] || printf '\n%s\n' "$no_race"
exit "$status"
