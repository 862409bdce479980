# Run `make help` for the targets. All of them need only Go.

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
test soak bench: export PATH := $(CURDIR)/$(dir $(VERSITYGW)):$(PATH)

# Whatever a test starts must never ask a cloud's metadata service for credentials.
test soak bench fuzz: export AWS_EC2_METADATA_DISABLED := true

.DEFAULT_GOAL := build
.PHONY: run build install test lint cross dist soak bench fuzz clean help

run: build ## Start a server that keeps its files in ./haul-data
	bin/haul serve --data haul-data

build: ## Build bin/haul
	CGO_ENABLED=0 go build $(BUILD) -o bin/ ./cmd/haul

install: ## Install haul into Go's bin folder
	CGO_ENABLED=0 go install $(BUILD) ./cmd/haul

test: $(VERSITYGW) ## Run every test, with the race detector
	@scripts/test.sh ./...

lint: $(GOLANGCI) ## Run gofmt, go vet and golangci-lint
	@unformatted=$$("$$(go env GOROOT)/bin/gofmt" -l $$(ls -d */)) && [ -z "$$unformatted" ] || \
		{ echo "Run gofmt -w on:" $$unformatted >&2; exit 1; }
	go vet -tags soak ./...
	$(GOLANGCI) run

cross: ## Vet the code and its tests for Windows and macOS
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go vet -tags soak ./...
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go vet -tags soak ./...

dist: ## Build archives and checksums for Linux, macOS and Windows into dist/
	rm -rf dist
	go run ./scripts/dist -out dist -version '$(or $(VERSION),devel)' -- $(BUILD)

soak: $(VERSITYGW) ## Run the long tests, which move files of several GiB
	go test -count=1 -tags soak -timeout 60m -run Soak ./internal/e2e

bench: ## Measure speed and memory through the real binary
	go run ./internal/bench

fuzz: ## Run each fuzzer for FUZZTIME (10s)
	@scripts/fuzz.sh $(FUZZTIME)

clean: ## Delete what build, dist and lint made
	rm -rf bin dist .tools

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "  make %-8s %s\n", $$1, $$2 }' Makefile

$(GOLANGCI):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

$(VERSITYGW):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/versity/versitygw/cmd/versitygw@$(VERSITYGW_VERSION)
