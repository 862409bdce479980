openapi: 3.0.3
info:
  title: Haul
  version: "1"
paths: {}
