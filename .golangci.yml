version: "2"

run:
  build-tags: [soak]

linters:
  default: standard
  enable:
    - asasalint
    - bidichk
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - modernize
    - nilnesserr
    - nolintlint
    - revive
    - rowserrcheck
    - sloglint
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^testing\.(T|B|F|TB)\.Skip(f|Now)?$
          msg: use testenv.Skip, which reports the skip and fails under CI
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      enable-default-rules: true
      rules:
        - name: file-length-limit
          arguments: [{ max: 500 }]
        - name: unused-parameter
          disabled: true
        - name: context-as-argument
          arguments: [{ allow-types-before: "*testing.T,testing.TB" }]
  exclusions:
    generated: strict
    presets: [std-error-handling]
    rules:
      - path: ^internal/testenv/
        linters: [forbidigo]

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/haul/haul]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
