openapi: 3.0.3
info:
  title: Haul
  version: "1"
  description: >-
    Haul's HTTP API. Sizes are in bytes, and lifetimes in seconds. A `name` in a path may hold
    slashes, as they are or as %2F. Any other address answers 404, and any other method 405,
    both as a Problem. A configured origin also gets CORS preflights answered.
    Later versions may add fields to a response.
  license: {name: MIT}
servers:
  - url: ..
security:
  - bearer: []
  - basic: []
tags:
  - {name: files}
  - {name: access, description: "Tokens, links and tickets."}
  - {name: links, description: What the holder of a share or a drop uses.}
  - {name: tus, description: "Resumable uploads, as in tus 1.0."}
  - {name: operations}

paths:
  /api/v1/files:
    get:
      operationId: listFiles
      tags: [files]
      summary: List files by name
      parameters:
        - {name: prefix, in: query, description: Only names that start with this., schema: {type: string}}
        - {name: search, in: query, description: Only names that contain this., schema: {type: string}}
        - {name: versions, in: query, description: "Every version, and not only the newest.", schema: {type: boolean}}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Files"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/files/{name}:
    parameters:
      - {$ref: "#/components/parameters/name"}
    get:
      operationId: getFile
      tags: [files]
      summary: Read a file, or one range of it
      parameters:
        - {$ref: "#/components/parameters/fileId"}
        - {$ref: "#/components/parameters/version"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/If-Range"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
      responses:
        "200": {$ref: "#/components/responses/Content"}
        "206": {$ref: "#/components/responses/Part"}
        "304": {description: "The ETag is the one in If-None-Match."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "416": {$ref: "#/components/responses/BadRange"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Damaged"}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headFile
      tags: [files]
      summary: Get the headers of a read
      parameters:
        - {$ref: "#/components/parameters/fileId"}
        - {$ref: "#/components/parameters/version"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/If-Range"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
      responses:
        "200": {$ref: "#/components/responses/Content"}
        "206": {$ref: "#/components/responses/Part"}
        "304": {description: "The ETag is the one in If-None-Match."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "416": {$ref: "#/components/responses/BadRange"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Damaged"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      operationId: putFile
      tags: [files]
      summary: Store a new version
      description: >-
        The body may be chunked. One that breaks off stores nothing.
      parameters:
        - {name: expires, in: query, description: "How long to keep it, like 12h or 7d.", schema: {type: string}}
        - {name: keep, in: query, description: "Then keep only this many of the name's versions.", schema: {type: integer, minimum: 1}}
        - {$ref: "#/components/parameters/mtime"}
        - {$ref: "#/components/parameters/Content-Digest"}
        - {$ref: "#/components/parameters/Repr-Digest"}
      requestBody: {$ref: "#/components/requestBodies/Bytes"}
      responses:
        "201": {$ref: "#/components/responses/Stored"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
    post:
      operationId: createDownload
      tags: [files]
      summary: Make an address from which a browser can download a file for a day, without the token
      parameters:
        - {name: download, in: query, required: true, allowEmptyValue: true, schema: {type: string}}
        - {$ref: "#/components/parameters/fileId"}
        - {$ref: "#/components/parameters/version"}
      responses:
        "201":
          description: The address.
          content: {application/json: {schema: {$ref: "#/components/schemas/Download"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      operationId: removeFile
      tags: [files]
      summary: Remove every version of a name, or one
      parameters:
        - {$ref: "#/components/parameters/fileId"}
        - {$ref: "#/components/parameters/version"}
      responses:
        "200":
          description: What was removed.
          content: {application/json: {schema: {$ref: "#/components/schemas/Files"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/transfers:
    get:
      operationId: listTransfers
      tags: [files]
      summary: List the token's unfinished transfers, or everyone's for an admin
      parameters:
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Transfers"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/transfers/{id}:
    parameters:
      - {$ref: "#/components/parameters/id"}
    get:
      operationId: getTransfer
      tags: [files]
      summary: Describe a transfer
      responses:
        "200":
          description: The transfer.
          content: {application/json: {schema: {$ref: "#/components/schemas/Transfer"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      operationId: abortTransfer
      tags: [files]
      summary: Delete an unfinished transfer
      responses:
        "204": {description: "It is deleted."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/whoami:
    get:
      operationId: whoami
      tags: [access]
      summary: Describe the credential
      responses:
        "200":
          description: What it is and may do.
          content: {application/json: {schema: {$ref: "#/components/schemas/Identity"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/tickets:
    post:
      operationId: createTicket
      tags: [access]
      summary: Make a ticket for one WebSocket upgrade
      responses:
        "201":
          description: It is good for 60 seconds.
          content: {application/json: {schema: {$ref: "#/components/schemas/Ticket"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/tokens:
    get:
      operationId: listTokens
      tags: [access]
      summary: List tokens
      parameters:
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Tokens"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: createToken
      tags: [access]
      summary: Make a token
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TokenRequest"}}}
      responses:
        "201":
          description: Only this answer holds the secret.
          content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/tokens/{id}:
    parameters:
      - {$ref: "#/components/parameters/id"}
    delete:
      operationId: revokeToken
      tags: [access]
      summary: Revoke a token and its links
      responses:
        "204": {description: "It is revoked."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/links:
    get:
      operationId: listLinks
      tags: [access]
      summary: List the token's links, or everyone's for an admin
      parameters:
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Links"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: createLink
      tags: [access]
      summary: Make a share or a drop
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/LinkRequest"}}}
      responses:
        "201":
          description: Only this answer holds the addresses.
          content: {application/json: {schema: {$ref: "#/components/schemas/Link"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/links/{id}:
    parameters:
      - {$ref: "#/components/parameters/id"}
    delete:
      operationId: revokeLink
      tags: [access]
      summary: Revoke a link, given its id or its secret
      responses:
        "204": {description: "It is revoked."}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /s/{secret}:
    parameters:
      - {$ref: "#/components/parameters/secret"}
    get:
      operationId: showShare
      tags: [links]
      summary: Show a share
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      parameters:
        - {$ref: "#/components/parameters/cursor"}
      responses:
        "200": {$ref: "#/components/responses/LinkView"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    head:
      operationId: headShare
      tags: [links]
      summary: Check a share
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      responses:
        "200": {$ref: "#/components/responses/LinkView"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    post:
      operationId: unlockShare
      tags: [links]
      summary: Trade the password for a cookie
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      requestBody: {$ref: "#/components/requestBodies/Password"}
      responses:
        "303": {description: "Sets the cookie, and leads back to the page."}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
  /s/{secret}/{name}:
    parameters:
      - {$ref: "#/components/parameters/secret"}
      - {$ref: "#/components/parameters/name"}
    get:
      operationId: getShared
      tags: [links]
      summary: Read a shared file, or a folder as a zip
      description: >-
        A chat's preview bot gets the page instead, if the share has a download limit.
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      parameters:
        - {$ref: "#/components/parameters/zip"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/If-Range"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
      responses:
        "200": {$ref: "#/components/responses/Shared"}
        "206": {$ref: "#/components/responses/Part"}
        "304": {description: "The ETag is the one in If-None-Match."}
        "400": {$ref: "#/components/responses/LinkRefusal"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "416": {$ref: "#/components/responses/BadRange"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "500": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    head:
      operationId: headShared
      tags: [links]
      summary: Get the headers of a read, which uses nothing up
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      parameters:
        - {$ref: "#/components/parameters/zip"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/If-Range"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
      responses:
        "200": {$ref: "#/components/responses/Shared"}
        "206": {$ref: "#/components/responses/Part"}
        "304": {description: "The ETag is the one in If-None-Match."}
        "400": {$ref: "#/components/responses/LinkRefusal"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "416": {$ref: "#/components/responses/BadRange"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "500": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
  /d/{secret}:
    parameters:
      - {$ref: "#/components/parameters/secret"}
    get:
      operationId: showDrop
      tags: [links]
      summary: Show a drop
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      responses:
        "200": {$ref: "#/components/responses/LinkView"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    head:
      operationId: headDrop
      tags: [links]
      summary: Check a drop
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      responses:
        "200": {$ref: "#/components/responses/LinkView"}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    post:
      operationId: unlockDrop
      tags: [links]
      summary: Trade the password for a cookie
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      requestBody: {$ref: "#/components/requestBodies/Password"}
      responses:
        "303": {description: "Sets the cookie, and leads back to the page."}
        "401": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
  /d/{secret}/{name}:
    parameters:
      - {$ref: "#/components/parameters/secret"}
      - {$ref: "#/components/parameters/name"}
    put:
      operationId: putDropped
      tags: [links]
      summary: Send a file
      security: [{}, {basic: []}, {linkPassword: []}, {linkCookie: []}]
      parameters:
        - {$ref: "#/components/parameters/mtime"}
        - {$ref: "#/components/parameters/Content-Digest"}
        - {$ref: "#/components/parameters/Repr-Digest"}
      requestBody: {$ref: "#/components/requestBodies/Bytes"}
      responses:
        "201": {$ref: "#/components/responses/Stored"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
  /tus/:
    options:
      operationId: describeTus
      tags: [tus]
      summary: Say what the server supports
      security: []
      responses:
        "204":
          description: The version and its extensions.
          headers:
            Tus-Version: {$ref: "#/components/headers/Tus-Version"}
            Tus-Extension: {$ref: "#/components/headers/Tus-Extension"}
            Tus-Max-Size: {$ref: "#/components/headers/Tus-Max-Size"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: createUpload
      tags: [tus]
      summary: Begin an upload, with or without its first bytes
      description: >-
        The bearer token may be a drop's secret.
      parameters:
        - {$ref: "#/components/parameters/Tus-Resumable"}
        - {$ref: "#/components/parameters/Upload-Length"}
        - {name: Upload-Defer-Length, in: header, description: Instead of Upload-Length., schema: {type: integer, enum: [1]}}
        - {name: Upload-Metadata, in: header, description: "Haul reads relativePath, filename or name, and mtime.", schema: {type: string, maxLength: 8192}}
        - {$ref: "#/components/parameters/Haul-Blake3"}
      requestBody: {$ref: "#/components/requestBodies/Piece"}
      responses:
        "201":
          description: It has begun.
          headers:
            Location: {$ref: "#/components/headers/Location"}
            Tus-Resumable: {$ref: "#/components/headers/Tus-Resumable"}
            Upload-Offset: {$ref: "#/components/headers/Upload-Offset"}
            Upload-Expires: {$ref: "#/components/headers/Upload-Expires"}
            Haul-File: {$ref: "#/components/headers/Haul-File"}
            Haul-Blake3: {$ref: "#/components/headers/Haul-Blake3"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
  /tus/{id}:
    parameters:
      - {$ref: "#/components/parameters/id"}
    options:
      operationId: describeUpload
      tags: [tus]
      summary: Say what the server supports
      security: []
      responses:
        "204":
          description: The version and its extensions.
          headers:
            Tus-Version: {$ref: "#/components/headers/Tus-Version"}
            Tus-Extension: {$ref: "#/components/headers/Tus-Extension"}
            Tus-Max-Size: {$ref: "#/components/headers/Tus-Max-Size"}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headUpload
      tags: [tus]
      summary: Ask where an upload stands, and end any request still writing to it
      parameters:
        - {$ref: "#/components/parameters/Tus-Resumable"}
      responses:
        "200":
          description: The offset is durable.
          headers:
            Tus-Resumable: {$ref: "#/components/headers/Tus-Resumable"}
            Upload-Offset: {$ref: "#/components/headers/Upload-Offset"}
            Upload-Expires: {$ref: "#/components/headers/Upload-Expires"}
            Haul-File: {$ref: "#/components/headers/Haul-File"}
            Haul-Blake3: {$ref: "#/components/headers/Haul-Blake3"}
            Upload-Length: {$ref: "#/components/headers/Upload-Length"}
            Upload-Defer-Length: {$ref: "#/components/headers/Upload-Defer-Length"}
            Upload-Metadata: {$ref: "#/components/headers/Upload-Metadata"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
    patch:
      operationId: patchUpload
      tags: [tus]
      summary: Add bytes
      parameters:
        - {$ref: "#/components/parameters/Tus-Resumable"}
        - {name: Upload-Offset, in: header, required: true, schema: {type: integer, format: int64, minimum: 0}}
        - {$ref: "#/components/parameters/Upload-Length"}
        - {$ref: "#/components/parameters/Haul-Blake3"}
      requestBody: {$ref: "#/components/requestBodies/Piece"}
      responses:
        "204":
          description: The offset is durable. If it equals the length, the file is stored.
          headers:
            Tus-Resumable: {$ref: "#/components/headers/Tus-Resumable"}
            Upload-Offset: {$ref: "#/components/headers/Upload-Offset"}
            Upload-Expires: {$ref: "#/components/headers/Upload-Expires"}
            Haul-File: {$ref: "#/components/headers/Haul-File"}
            Haul-Blake3: {$ref: "#/components/headers/Haul-Blake3"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/UnsupportedType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
    delete:
      operationId: terminateUpload
      tags: [tus]
      summary: Delete an unfinished upload
      parameters:
        - {$ref: "#/components/parameters/Tus-Resumable"}
      responses:
        "204": {description: "It is deleted."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: overrideUpload
      tags: [tus]
      summary: Stand in for another method
      parameters:
        - {$ref: "#/components/parameters/Tus-Resumable"}
        - {name: X-HTTP-Method-Override, in: header, required: true, schema: {type: string, enum: [HEAD, PATCH, DELETE]}}
      requestBody: {$ref: "#/components/requestBodies/Piece"}
      responses:
        "200": {description: "As for HEAD."}
        "204": {description: "As for PATCH or DELETE."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "405": {$ref: "#/components/responses/Invalid"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/UnsupportedType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
  /camp:
    get:
      operationId: openSession
      tags: [files]
      summary: Open a CAMP session over a WebSocket
      description: >-
        docs/protocol.md describes what follows.
      parameters:
        - {name: x-camp-sid, in: query, required: true, description: "The session's id, in decimal.", schema: {type: string}}
        - {name: authorization, in: query, description: "Bearer and a ticket, for a client that cannot set the header.", schema: {type: string}}
      responses:
        "101": {description: "The session is open."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "426": {$ref: "#/components/responses/Invalid"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /live:
    get:
      operationId: openLiveSend
      tags: [links]
      summary: Offer a live send, in a CAMP session over a WebSocket
      description: >-
        It needs a token that has the write scope. docs/live.md describes what follows.
      parameters:
        - {name: x-camp-sid, in: query, required: true, description: "The session's id, in decimal.", schema: {type: string}}
        - {name: Haul-Key, in: header, required: true, description: "A secret of 16 to 1,024 bytes, from which the code follows.", schema: {type: string}}
        - {name: size, in: query, required: true, description: "-1 for a stream.", schema: {type: integer, format: int64, minimum: -1}}
        - {name: name, in: query, schema: {type: string}}
        - {name: mtime, in: query, description: RFC 3339 text., schema: {type: string}}
        - {name: executable, in: query, schema: {type: boolean}}
        - {name: expires_in, in: query, description: "Seconds; an hour by default.", schema: {type: integer, minimum: 0, maximum: 604800}}
      responses:
        "101": {description: "The session is open."}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Gone"}
        "426": {$ref: "#/components/responses/Invalid"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /r/{code}:
    parameters:
      - {name: code, in: path, required: true, description: "In any letter case, with or without its dash.", schema: {type: string}}
    get:
      operationId: receiveLiveSend
      tags: [links]
      summary: Get the bytes of a live send, its page or its offer, or open a receiver's CAMP session
      description: >-
        A browser and a chat's preview bot get the page, and "Accept: application/json" the offer.
        Anyone else gets the bytes, and spends the code by getting the last of them.
      security: [{}]
      parameters:
        - {name: download, in: query, allowEmptyValue: true, description: "Give a browser the bytes.", schema: {type: string}}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/If-Range"}
      responses:
        "101": {description: "The session is open."}
        "200": {$ref: "#/components/responses/Live"}
        "206": {$ref: "#/components/responses/Live"}
        "400": {$ref: "#/components/responses/LinkRefusal"}
        "403": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "409": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "416": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
    head:
      operationId: headLiveSend
      tags: [links]
      summary: Get the headers of a live send, which leaves its code good
      security: [{}]
      responses:
        "200": {$ref: "#/components/responses/Live"}
        "206": {$ref: "#/components/responses/Live"}
        "400": {$ref: "#/components/responses/LinkRefusal"}
        "404": {$ref: "#/components/responses/LinkRefusal"}
        "409": {$ref: "#/components/responses/LinkRefusal"}
        "410": {$ref: "#/components/responses/LinkRefusal"}
        "416": {$ref: "#/components/responses/LinkRefusal"}
        "429": {$ref: "#/components/responses/LinkRefusal"}
        "503": {$ref: "#/components/responses/LinkRefusal"}
  /api/v1/catalog:
    get:
      operationId: copyCatalog
      tags: [operations]
      summary: Get a consistent copy of the catalog
      responses:
        "200":
          description: An SQLite database.
          content: {application/vnd.sqlite3: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/NoSpace"}
  /metrics:
    get:
      operationId: getMetrics
      tags: [operations]
      summary: Get metrics, with a token that reads and has no prefix
      responses:
        "200":
          description: Prometheus's text format.
          content: {text/plain: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /healthz:
    get:
      operationId: getHealth
      tags: [operations]
      summary: Say that the process answers
      security: []
      responses:
        "200":
          description: It does.
          content: {text/plain: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headHealth
      tags: [operations]
      summary: The same, without the body
      security: []
      responses:
        "200":
          description: It does.
          content: {text/plain: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
  /readyz:
    get:
      operationId: getReadiness
      tags: [operations]
      summary: Say that the catalog answers, and the server is not stopping
      security: []
      responses:
        "200":
          description: It does.
          content: {text/plain: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headReadiness
      tags: [operations]
      summary: The same, without the body
      security: []
      responses:
        "200":
          description: It does.
          content: {text/plain: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/openapi.yaml:
    get:
      operationId: getDescription
      tags: [operations]
      summary: Get this description
      security: []
      responses:
        "200":
          description: Its content.
          content: {application/yaml: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headDescription
      tags: [operations]
      summary: The same, without the body
      security: []
      responses:
        "200":
          description: Its content.
          content: {application/yaml: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
  /:
    get:
      operationId: getPage
      tags: [operations]
      summary: Get the web page
      security: []
      responses:
        "200":
          description: Its content.
          content: {text/html: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headPage
      tags: [operations]
      summary: The same, without the body
      security: []
      responses:
        "200":
          description: Its content.
          content: {text/html: {}}
        "503": {$ref: "#/components/responses/Unavailable"}
  /assets/{name}:
    parameters:
      - {$ref: "#/components/parameters/name"}
    get:
      operationId: getAsset
      tags: [operations]
      summary: Get a file of the web page
      security: []
      responses:
        "200":
          description: Its content.
          content: {"*/*": {}}
        "304": {description: "The ETag is the one in If-None-Match."}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      operationId: headAsset
      tags: [operations]
      summary: The same, without the body
      security: []
      responses:
        "200":
          description: Its content.
          content: {"*/*": {}}
        "304": {description: "The ETag is the one in If-None-Match."}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "A token, or a link's secret."}
    basic: {type: http, scheme: basic, description: "Any user name. The password is a token or, at a link's own address, the link's password."}
    linkPassword: {type: apiKey, in: header, name: Haul-Password, description: "A link's password, percent-encoded."}
    linkCookie: {type: apiKey, in: cookie, name: haul-pass}

  parameters:
    name: {name: name, in: path, required: true, schema: {type: string, maxLength: 1024}}
    id: {name: id, in: path, required: true, schema: {type: string}}
    secret: {name: secret, in: path, required: true, schema: {type: string}}
    fileId: {name: id, in: query, description: The id of one version. The name then does not count., schema: {type: string}}
    version: {name: version, in: query, description: The number of one version., schema: {type: integer, format: int64, minimum: 1}}
    cursor: {name: cursor, in: query, description: From the page before., schema: {type: string}}
    limit: {name: limit, in: query, description: "0, or more than 1,000, means 1,000.", schema: {type: integer, minimum: 0}}
    mtime: {name: mtime, in: query, description: "RFC 3339 text, or seconds since 1970.", schema: {type: string}}
    zip: {name: zip, in: query, allowEmptyValue: true, description: "Get the whole folder, under any name.", schema: {type: string}}
    Range: {name: Range, in: header, description: One range of bytes. Several get the whole file., schema: {type: string}}
    If-Range: {name: If-Range, in: header, schema: {type: string}}
    If-Match: {name: If-Match, in: header, schema: {type: string}}
    If-None-Match: {name: If-None-Match, in: header, schema: {type: string}}
    Content-Digest: {name: Content-Digest, in: header, description: "sha-256=:BASE64: or sha-512. A trailer can give sha-256.", schema: {type: string}}
    Repr-Digest: {name: Repr-Digest, in: header, description: As Content-Digest., schema: {type: string}}
    Tus-Resumable: {name: Tus-Resumable, in: header, required: true, schema: {type: string, enum: [1.0.0]}}
    Upload-Length: {name: Upload-Length, in: header, schema: {type: integer, format: int64, minimum: 0}}
    Haul-Blake3: {name: Haul-Blake3, in: header, description: The digest that the whole file must have., schema: {type: string}}

  requestBodies:
    Bytes:
      content: {"*/*": {schema: {type: string, format: binary}}}
    Piece:
      content: {application/offset+octet-stream: {schema: {type: string, format: binary}}}
    Password:
      content: {application/x-www-form-urlencoded: {schema: {type: object, properties: {password: {type: string}}}}}

  headers:
    ETag: {required: true, description: "The BLAKE3 digest, in quotes.", schema: {type: string, pattern: '^"[0-9a-f]{64}"$'}}
    Content-Disposition: {required: true, schema: {type: string, pattern: "^attachment;"}}
    Content-Range: {required: true, schema: {type: string}}
    Location: {required: true, schema: {type: string}}
    Tus-Resumable: {required: true, schema: {type: string, enum: [1.0.0]}}
    Tus-Version: {required: true, schema: {type: string}}
    Tus-Extension: {required: true, schema: {type: string}}
    Tus-Max-Size: {required: true, schema: {type: integer, format: int64}}
    Upload-Offset: {required: true, schema: {type: integer, format: int64}}
    Upload-Length: {schema: {type: integer, format: int64}}
    Upload-Defer-Length: {schema: {type: integer, enum: [1]}}
    Upload-Metadata: {schema: {type: string}}
    Upload-Expires: {description: When an unfinished upload is deleted if it stays idle., schema: {type: string}}
    Haul-Blake3: {description: "The digest of the file, once it is stored.", schema: {type: string}}
    Haul-File: {description: "The id of the file, once it is stored.", schema: {type: string}}

  responses:
    Content:
      description: The whole file.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
        Content-Disposition: {$ref: "#/components/headers/Content-Disposition"}
      content: {application/octet-stream: {}}
    Part:
      description: The range asked for.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
        Content-Disposition: {$ref: "#/components/headers/Content-Disposition"}
        Content-Range: {$ref: "#/components/headers/Content-Range"}
      content: {application/octet-stream: {}}
    Shared:
      description: The whole file, the folder as a zip, or the page.
      content:
        application/octet-stream: {}
        application/zip: {}
        application/json: {schema: {$ref: "#/components/schemas/LinkView"}}
        text/html: {}
    Live:
      description: The bytes of a live send, its page, or its offer.
      content:
        application/octet-stream: {}
        application/json: {schema: {$ref: "#/components/schemas/Offer"}}
        text/html: {}
    Stored:
      description: The file is durable.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
      content: {application/json: {schema: {$ref: "#/components/schemas/File"}}}
    LinkView:
      description: A page, or JSON if Accept asks for that.
      content:
        application/json: {schema: {$ref: "#/components/schemas/LinkView"}}
        text/html: {}
    LinkRefusal:
      description: A Problem, as elsewhere under this status, or a page if Accept asks for that.
      content:
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        text/html: {}
    Invalid:
      description: The request is malformed, its body broke off, or its digest does not match.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthorized:
      description: The token, or a link's password, is missing or not accepted.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Forbidden:
      description: The credential may not do this.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    NotFound:
      description: There is no such thing, as far as the credential can see.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Conflict:
      description: The transfer was taken over or aborted, or stands at another offset.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Gone:
      description: The link has expired, is revoked or is used up.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    PreconditionFailed:
      description: If-Match or Tus-Resumable does not match.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    TooLarge:
      description: It is over a size limit or a quota.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    UnsupportedType:
      description: The body has the wrong Content-Type.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    BadRange:
      description: The range lies outside the file.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    TooMany:
      description: A count or a rate is over its limit. Retry-After says how long to wait.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Damaged:
      description: The stored content is damaged.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unavailable:
      description: The server is stopping, or its storage or catalog failed.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    NoSpace:
      description: The server's disk is too full.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    Problem:
      type: object
      description: As in RFC 9457.
      additionalProperties: false
      required: [title, status, detail, code, retry]
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string, description: "What went wrong, for people."}
        code:
          type: string
          enum: [invalid_request, invalid_name, invalid_range, unauthorized, password_required, forbidden, not_found,
            incomplete, digest_mismatch, superseded, canceled, wrong_offset, expired, used_up, too_large, quota_exceeded,
            limit_exceeded, no_space, damaged, unavailable, invalid_handshake, upgrade_required, sid_in_use]
        retry: {type: boolean, description: "The same request may succeed later."}
    File:
      type: object
      description: One immutable version of a name.
      additionalProperties: false
      required: [id, name, version, size, blake3, mtime, created]
      properties:
        id: {type: string}
        name: {type: string}
        version: {type: integer, format: int64}
        size: {type: integer, format: int64}
        blake3: {type: string, pattern: "^[0-9a-f]{64}$"}
        mtime: {type: string, format: date-time}
        executable: {type: boolean}
        damaged: {type: boolean}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
    Files:
      type: object
      additionalProperties: false
      required: [files]
      properties:
        files: {type: array, items: {$ref: "#/components/schemas/File"}}
        cursor: {type: string, description: "Set when another page follows."}
    Download:
      type: object
      additionalProperties: false
      required: [url]
      properties:
        url: {type: string}
    Transfer:
      type: object
      additionalProperties: false
      required: [id, direction, name, size, done, missing, created, updated, expires]
      properties:
        id: {type: string}
        direction: {type: string, enum: [upload, download]}
        name: {type: string}
        file: {type: string, description: "The version that a download is pinned to."}
        size: {type: integer, format: int64, description: "-1 for a stream."}
        done: {type: integer, format: int64}
        missing:
          type: array
          description: Half-open ranges.
          items: {type: array, minItems: 2, maxItems: 2, items: {type: integer, format: int64}}
        created: {type: string, format: date-time}
        updated: {type: string, format: date-time}
        expires: {type: string, format: date-time}
    Transfers:
      type: object
      additionalProperties: false
      required: [transfers]
      properties:
        transfers: {type: array, items: {$ref: "#/components/schemas/Transfer"}}
        cursor: {type: string, description: "Set when another page follows."}
    Scope: {type: string, enum: [read, write, delete, share, admin]}
    Identity:
      type: object
      additionalProperties: false
      required: [id, kind, scopes, server]
      properties:
        id: {type: string}
        kind: {type: string, enum: [token, share, drop]}
        scopes: {type: array, items: {$ref: "#/components/schemas/Scope"}}
        prefix: {type: string}
        quota: {type: integer, format: int64}
        used: {type: integer, format: int64}
        server: {type: string, description: "The server's version."}
    Offer:
      type: object
      required: [code, url, name, size, expires]
      properties:
        code: {type: string}
        url: {type: string}
        name: {type: string}
        size: {type: integer, format: int64, description: "-1 for a stream."}
        mtime: {type: string, format: date-time}
        executable: {type: boolean}
        expires: {type: string, format: date-time}
    Ticket:
      type: object
      additionalProperties: false
      required: [ticket, expires]
      properties:
        ticket: {type: string}
        expires: {type: string, format: date-time}
    TokenRequest:
      type: object
      additionalProperties: false
      required: [scopes]
      properties:
        label: {type: string}
        scopes: {type: array, items: {$ref: "#/components/schemas/Scope"}}
        prefix: {type: string, description: "Starts every name that the token can reach."}
        quota: {type: integer, format: int64}
        expires_in: {type: integer, format: int64}
    Token:
      type: object
      additionalProperties: false
      required: [id, scopes, used, created]
      properties:
        id: {type: string}
        label: {type: string}
        scopes: {type: array, items: {$ref: "#/components/schemas/Scope"}}
        prefix: {type: string}
        quota: {type: integer, format: int64}
        used: {type: integer, format: int64}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        token: {type: string, description: "The secret."}
    Tokens:
      type: object
      additionalProperties: false
      required: [tokens]
      properties:
        tokens: {type: array, items: {$ref: "#/components/schemas/Token"}}
        cursor: {type: string, description: "Set when another page follows."}
    LinkRequest:
      type: object
      additionalProperties: false
      required: [kind]
      properties:
        kind: {type: string, enum: [share, drop]}
        name: {type: string, description: "The file or folder to share, or the folder of a drop."}
        file: {type: string, description: "The id of a version to share."}
        label: {type: string}
        password: {type: string}
        expires_in: {type: integer, format: int64}
        max_downloads: {type: integer, format: int64}
        max_size: {type: integer, format: int64, description: "A drop's total."}
        max_files: {type: integer, format: int64}
    Link:
      type: object
      additionalProperties: false
      required: [id, kind, name, has_password, downloads, size, files, created]
      properties:
        id: {type: string}
        kind: {type: string, enum: [share, drop]}
        name: {type: string}
        file: {type: string}
        label: {type: string}
        has_password: {type: boolean}
        max_downloads: {type: integer, format: int64}
        downloads: {type: integer, format: int64}
        max_size: {type: integer, format: int64}
        max_files: {type: integer, format: int64}
        size: {type: integer, format: int64}
        files: {type: integer, format: int64}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        url: {type: string}
        download_url: {type: string}
    Links:
      type: object
      additionalProperties: false
      required: [links]
      properties:
        links: {type: array, items: {$ref: "#/components/schemas/Link"}}
        cursor: {type: string, description: "Set when another page follows."}
    LinkView:
      type: object
      description: A link as its holder sees it. Names are relative to its folder.
      additionalProperties: false
      required: [kind]
      properties:
        kind: {type: string, enum: [share, drop]}
        label: {type: string}
        name: {type: string}
        expires: {type: string, format: date-time}
        file: {$ref: "#/components/schemas/File"}
        files: {type: array, items: {$ref: "#/components/schemas/File"}}
        cursor: {type: string, description: "Set when another page follows."}
        download_url: {type: string}
        downloads_left: {type: integer, format: int64}
        bytes_left: {type: integer, format: int64}
        files_left: {type: integer, format: int64}
