package e2e

import "slices"

// Those whose credential is accepted, by what they may do to the folder team/. See newACLWorld.
const (
	aclReaders  = " admin read ticket read+share full "
	aclWriters  = " admin write write+share full "
	aclDeleters = " admin delete full "
	aclSharers  = " admin share read+share write+share full elsewhere "
	aclTokens   = aclReaders + aclWriters + aclDeleters + aclSharers

	aclShares    = " file-share folder-share password-share "
	aclAnyShare  = aclShares + " used-up-share share-elsewhere "
	aclDrops     = " drop password-drop "
	aclAccepted  = aclTokens + aclAnyShare + aclDrops
	aclLookers   = aclReaders + aclShares + " used-up-share "
	aclUploaders = aclWriters + aclDrops
	aclEveryone  = "*"
)

// An aclRow is one request, and who may make it. Everyone else must be refused.
//
// The request is an HTTP method and path, a control message's op, or TX_START and a name.
// "with" is a body or a message's fields. In both, {in} is how the holder spells the folder,
// {secret} is the holder's, and aclWorld.target makes the other things in braces.
type aclRow struct {
	request, with, allowed string
	headers                []string
	// own has an allowed holder make its own targets. Otherwise they are another token's.
	own bool
}

func aclTry(allowed, request, with string, headers ...string) []aclRow {
	return []aclRow{{request: request, with: with, allowed: allowed, headers: headers}}
}

// aclOwn is for a request that the holders may make about their own target, and only an admin about another's.
func aclOwn(allowed, request, with string, headers ...string) []aclRow {
	return append(aclTry("admin", request, with, headers...), aclRow{request, with, allowed, headers, true})
}

const (
	aclTus     = "Tus-Resumable: 1.0.0"
	aclTusBody = "Content-Type: application/offset+octet-stream"
)

var aclTable = slices.Concat(
	aclTry(aclEveryone, "GET /healthz", ""),
	aclTry(aclEveryone, "HEAD /healthz", ""),
	aclTry(aclEveryone, "GET /readyz", ""),
	aclTry(aclEveryone, "HEAD /readyz", ""),
	aclTry(aclEveryone, "GET /api/openapi.yaml", ""),
	aclTry(aclEveryone, "HEAD /api/openapi.yaml", ""),
	aclTry(aclEveryone, "GET /", ""),
	aclTry(aclEveryone, "HEAD /", ""),
	aclTry(aclEveryone, "GET /assets/icons.svg", ""),
	aclTry(aclEveryone, "HEAD /assets/icons.svg", ""),
	aclTry(aclEveryone, "OPTIONS /tus/", ""),
	aclTry(aclEveryone, "OPTIONS /tus/{upload}", ""),
	aclTry("admin read", "GET /metrics", ""),
	aclTry("admin", "GET /api/v1/catalog", ""),
	aclTry(aclAccepted, "GET /api/v1/whoami", ""),
	aclTry(aclAccepted, "POST /api/v1/tickets", ""),

	aclTry(aclLookers+"share-elsewhere", "GET /api/v1/files?prefix={in}", ""),
	aclTry(aclReaders+aclShares, "GET /api/v1/files/{in}a.txt", ""),
	aclTry(aclReaders+aclShares, "HEAD /api/v1/files/{in}a.txt", ""),
	aclTry(aclReaders+"folder-share password-share", "GET /api/v1/files/{in}b.txt", ""),
	aclTry(aclReaders+aclShares, "GET /api/v1/files/x?id={a}", ""),
	aclTry(aclReaders, "GET /api/v1/files/x?id={older}", ""),
	aclTry("admin read", "GET /api/v1/files/team-private.txt", ""),
	aclTry("admin read", "GET /api/v1/files/x?id={private}", ""),
	aclTry(aclReaders, "GET /api/v1/files/{in}b.txt?version=1", ""),
	aclTry(aclReaders, "POST /api/v1/files/{in}a.txt?download", ""),
	aclTry(aclUploaders, "PUT /api/v1/files/{in}new.txt", "new"),
	aclTry(aclDeleters, "DELETE /api/v1/files/{in}{victim}", ""),
	aclTry(aclDeleters, "DELETE /api/v1/files/x?id={victimID}", ""),

	aclTry(aclTokens, "GET /api/v1/transfers", ""),
	aclOwn(aclUploaders, "GET /api/v1/transfers/{upload}", ""),
	aclOwn(aclUploaders, "DELETE /api/v1/transfers/{upload}", ""),

	aclTry("admin", "GET /api/v1/tokens", ""),
	aclTry("admin", "POST /api/v1/tokens", `{"scopes":["read"]}`),
	aclTry("admin", "DELETE /api/v1/tokens/{token}", ""),
	aclTry(aclSharers, "GET /api/v1/links", ""),
	aclTry("admin read+share full", "POST /api/v1/links", `{"kind":"share","name":"{in}a.txt"}`),
	aclTry("admin read+share full", "POST /api/v1/links", `{"kind":"share","file":"{a}"}`),
	aclTry("admin read+share full", "POST /api/v1/links", `{"kind":"share","name":"team/"}`),
	aclTry("admin", "POST /api/v1/links", `{"kind":"share","name":"/"}`),
	aclTry("admin write+share full", "POST /api/v1/links", `{"kind":"drop","name":"team"}`),
	aclOwn("admin write+share full", "DELETE /api/v1/links/{link}", ""),

	aclTry(aclShares+"share-elsewhere", "GET /s/{secret}", ""),
	aclTry(aclShares+"share-elsewhere", "HEAD /s/{secret}", ""),
	aclTry(aclAnyShare, "POST /s/{secret}", ""),
	aclTry(aclShares, "GET /s/{secret}/a.txt", ""),
	aclTry(aclShares, "HEAD /s/{secret}/a.txt", ""),
	aclTry("folder-share password-share", "GET /s/{secret}/b.txt", ""),
	aclTry("folder-share password-share share-elsewhere", "GET /s/{secret}/all.zip?zip", ""),
	aclTry(aclDrops, "GET /d/{secret}", ""),
	aclTry(aclDrops, "HEAD /d/{secret}", ""),
	aclTry(aclDrops, "POST /d/{secret}", ""),
	aclTry(aclDrops, "PUT /d/{secret}/new.txt", "new"),

	aclTry("", "GET /r/{secret}", ""), // no credential stands in for a code
	aclTry("", "HEAD /r/{secret}", ""),

	aclTry(aclUploaders, "POST /tus/", "", aclTus, "Upload-Length: 1", "Upload-Metadata: filename {name64}"),
	aclOwn(aclUploaders, "HEAD /tus/{upload}", "", aclTus),
	aclOwn(aclUploaders, "PATCH /tus/{upload}", "x", aclTus, aclTusBody, "Upload-Offset: 0"),
	aclOwn(aclUploaders, "DELETE /tus/{upload}", "", aclTus),
	aclOwn(aclUploaders, "POST /tus/{upload}", "", aclTus, "X-HTTP-Method-Override: DELETE"),

	aclTry(aclUploaders, "TX_START {in}plain.txt", ""),
	aclTry(aclUploaders, "put", `{"name":"{in}put.txt","size":1}`),
	aclTry("admin full", "put", `{"name":"{in}put.txt","size":1,"keep":1}`),
	aclTry(aclUploaders, "store", `{"name":"{in}store.txt"}`),
	aclTry("admin full", "store", `{"name":"{in}store.txt","keep":1}`),
	aclTry("admin write drop password-drop", "store", `{"name":"outside.txt"}`),
	aclTry("admin full", "chunks", `{"name":"{in}a.txt","average":65536}`),
	aclTry("admin full", "copy", `{"tx":1000,"name":"{in}a.txt","copies":[{"length":1}]}`),
	aclTry(aclReaders, "follow", `{"name":"{in}a.txt"}`),
	aclOwn(aclUploaders, "put", `{"transfer":"{upload}"}`),
	aclOwn(aclUploaders, "commit", `{"transfer":"{upload}","blake3":"`+digest(nil)+`"}`),
	aclOwn(aclUploaders, "discard", `{"transfer":"{upload}","ranges":[[0,1]]}`),
	aclOwn(aclUploaders, "hashes", `{"transfer":"{upload}"}`),
	aclOwn(aclUploaders, "abort", `{"transfer":"{upload}"}`),
	aclTry(aclReaders+aclShares, "get", `{"name":"{in}a.txt"}`),
	aclTry(aclReaders+aclShares, "get", `{"file":"{a}"}`),
	aclTry(aclReaders, "get", `{"file":"{older}"}`),
	aclOwn(aclReaders+aclShares, "get", `{"transfer":"{download}","have":[[0,1]]}`),
	aclOwn(aclReaders+aclShares, "have", `{"transfer":"{download}","ranges":[[0,1]]}`),
	aclOwn(aclReaders+aclShares, "stat", `{"transfer":"{download}"}`),
	aclOwn(aclReaders+aclShares, "abort", `{"transfer":"{download}"}`),
	aclTry(aclLookers, "stat", `{"name":"{in}a.txt"}`),
	aclTry(aclLookers, "hashes", `{"name":"{in}a.txt"}`),
	aclTry(aclLookers, "verify", `{"name":"{in}a.txt"}`),
	aclTry("admin read", "stat", `{"file":"{private}"}`),
	aclTry("admin read", "hashes", `{"file":"{private}"}`),
	aclTry("admin read", "verify", `{"file":"{private}"}`),
	aclTry(aclLookers+"share-elsewhere", "list", `{"prefix":"{in}"}`),
	aclTry(aclReaders, "list", `{"prefix":"{in}","versions":true}`),
	aclTry(aclReaders, "stat", `{"name":"{in}b.txt","version":1}`),
	aclTry(aclDeleters, "remove", `{"name":"{in}{victim}"}`),
	aclTry(aclDeleters, "remove", `{"file":"{victimID}"}`),
	aclTry("admin", "remove", `{"transfer":"{download}"}`),
	aclTry(aclTokens, "transfers", `{}`),
	aclTry(aclAccepted, "whoami", `{}`),
	aclTry(aclReaders, "watch", `{"prefix":"{in}","cursor":"now"}`),
	// Request ids belong to a connection, so not even an admin can stop another's watch.
	[]aclRow{{request: "cancel", with: `{"request":{watch}}`, allowed: aclReaders, own: true}},
)
