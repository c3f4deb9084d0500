version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - misspell
    - nilerr
    - unconvert
    - usestdlibvars
  settings:
    # A folder imports only those below it in docs/architecture.md. Tests may use any.
    depguard:
      rules:
        server:
          files: ["**/internal/server/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/tools
        tools:
          files: ["**/internal/tools/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
        ingest:
          files: ["**/internal/ingest/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
        follow:
          files: ["**/internal/follow/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/api
        api:
          files: ["**/internal/api/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
        query:
          files: ["**/internal/query/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
        store:
          files: ["**/internal/store/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
            - pkg: github.com/onset-metrics/onset/internal/query
            - pkg: github.com/onset-metrics/onset/internal/config
        config:
          files: ["**/internal/config/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
            - pkg: github.com/onset-metrics/onset/internal/query
            - pkg: github.com/onset-metrics/onset/internal/store
        format:
          files: ["**/internal/format/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
            - pkg: github.com/onset-metrics/onset/internal/query
            - pkg: github.com/onset-metrics/onset/internal/store
            - pkg: github.com/onset-metrics/onset/internal/config
        model:
          files: ["**/internal/model/**", "!$test"]
          deny:
            - pkg: github.com/onset-metrics/onset/internal/server
            - pkg: github.com/onset-metrics/onset/internal/tools
            - pkg: github.com/onset-metrics/onset/internal/ingest
            - pkg: github.com/onset-metrics/onset/internal/follow
            - pkg: github.com/onset-metrics/onset/internal/api
            - pkg: github.com/onset-metrics/onset/internal/query
            - pkg: github.com/onset-metrics/onset/internal/store
            - pkg: github.com/onset-metrics/onset/internal/config
            - pkg: github.com/onset-metrics/onset/internal/format
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
