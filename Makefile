# Run `make help` for the targets. Building needs only Go. The page's checks need Node, and its tests Chromium.

VERSION  ?= $(shell git describe --tags --always --dirty 2>/dev/null)
FUZZTIME ?= 10s

LDFLAGS := -s -w -X github.com/haul/haul/internal/version.release=$(VERSION)
BUILD   := -trimpath -ldflags '$(LDFLAGS)'

# The version is part of the path, so that a new pin installs itself.
GOLANGCI_VERSION := v2.15.0
GOLANGCI         := .tools/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint

# The S3 server that the tests run against.
VERSITYGW_VERSION := v1.8.0
VERSITYGW         := .tools/versitygw-$(VERSITYGW_VERSION)/versitygw
test race soak bench: export PATH := $(CURDIR)/$(dir $(VERSITYGW)):$(PATH)

# The tus server that bench-web compares with.
TUSD_VERSION := v2.9.1
TUSD         := .tools/tusd-$(TUSD_VERSION)/tusd

# npm writes this file last. Without npm, what needs the packages is skipped, and named.
PACKAGES        := web/node_modules/.package-lock.json
PACKAGES_IF_NPM := $(if $(shell command -v npm),$(PACKAGES))

# Whatever a test starts must never ask a cloud's metadata service for credentials.
test race soak bench bench-load bench-web fuzz: export AWS_EC2_METADATA_DISABLED := true

.DEFAULT_GOAL := build
.PHONY: run build install web test race lint cross dist soak bench bench-load bench-web fuzz clean help

run: build ## Start a server that keeps its files in ./haul-data
	bin/haul serve --data haul-data

build: ## Build bin/haul
	CGO_ENABLED=0 go build $(BUILD) -o bin/ ./cmd/haul

install: ## Install haul into Go's bin folder
	CGO_ENABLED=0 go install $(BUILD) ./cmd/haul

web: $(PACKAGES) ## Build the page into web/dist, which is committed
	node web/build.mjs

test: $(VERSITYGW) $(TUSD) $(PACKAGES_IF_NPM) ## Run every test, the page's in Chromium
	@scripts/test.sh --all

race: $(VERSITYGW) $(PACKAGES_IF_NPM) ## Run the tests of whole programs again, with the race detector
	@scripts/test.sh ./internal/cli ./internal/powercut
	@scripts/test.sh ./internal/e2e -backend disk
	@scripts/test.sh ./internal/e2e -backend s3 -run ^TestS3

lint: $(GOLANGCI) $(PACKAGES_IF_NPM) ## Run gofmt, go vet, golangci-lint, tsc and Biome
	@unformatted=$$("$$(go env GOROOT)/bin/gofmt" -l $$(find */ -name node_modules -prune -o -name '*.go' -print)) && [ -z "$$unformatted" ] || \
		{ echo "Run gofmt -w on:" $$unformatted >&2; exit 1; }
	go vet -tags soak ./...
	$(GOLANGCI) run
ifdef PACKAGES_IF_NPM
	web/node_modules/.bin/tsc -p web
	web/node_modules/.bin/biome check --error-on-warnings
else
	@echo "tsc and Biome did NOT run: they need Node and npm. With CI=true that is a failure." >&2; [ "$$CI" != true ]
endif

cross: ## Vet the code and its tests for Windows and macOS
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go vet -tags soak ./...
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go vet -tags soak ./...

dist: ## Build archives and checksums for Linux, macOS and Windows into dist/
	rm -rf dist
	go run ./scripts/dist -out dist -version '$(or $(VERSION),devel)' -- $(BUILD)

soak: $(VERSITYGW) ## Run the long tests, which move files of several GiB, and the end-to-end suite on PostgreSQL
	go test -count=1 -tags soak -timeout 60m -run Soak ./internal/e2e
	go test -count=1 -timeout 30m ./internal/e2e -backend postgres

bench: export PATH := $(CURDIR)/$(dir $(TUSD)):$(CURDIR)/$(dir $(VERSITYGW)):$(PATH)
bench: $(TUSD) $(VERSITYGW) ## Measure Haul beside tusd, nginx, rsync and rclone; ARGS='-rows upload -size 256M'
	go run ./internal/bench $(ARGS)

bench-load: build ## Measure a server under load, in about 3 minutes; ARGS='--parts idle,slow'
	go run ./internal/bench/load $(ARGS)

bench-web: build $(PACKAGES) $(TUSD) ## Measure an upload from the page, beside tus-js-client to tusd; ARGS='--size 200M'
	node web/bench/main.mjs --haul bin/haul --tusd $(TUSD) $(ARGS)

fuzz: ## Run each fuzzer for FUZZTIME (10s)
	@scripts/fuzz.sh $(FUZZTIME)

clean: ## Delete what build, dist and lint made
	rm -rf bin dist .tools web/node_modules web/test-results

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile

$(GOLANGCI):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

$(VERSITYGW):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION)

$(TUSD):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/tus/tusd/v2/cmd/tusd@$(TUSD_VERSION)

$(PACKAGES): web/package-lock.json
	cd web && npm ci --ignore-scripts --no-audit --no-fund
