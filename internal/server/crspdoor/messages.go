package crspdoor

import (
	"crypto/rand"
	"fmt"
	"time"

	"github.com/coder/websocket"

	"github.com/haul/haul/internal/server/ops"
)

// The types of messages.
const (
	typeData     = "data"
	typeAck      = "ack"
	typeControl  = "control"
	typeReady    = "ready"
	typePeer     = "peer"
	typeError    = "error"
	typeShutdown = "shutdown"
)

// The error codes. All but the last are CRSP's.
const (
	codeInvalidSecret  = "INVALID_SECRET"
	codeInvalidChannel = "INVALID_CHANNEL"
	codeInvalidPeerID  = "INVALID_PEER_ID"
	codeChannelFull    = "CHANNEL_FULL"
	codeDuplicatePeer  = "DUPLICATE_PEER_ID"
	codeInvalidMessage = "INVALID_MESSAGE"
	codeTooLarge       = "MESSAGE_TOO_LARGE"
	codeNoPeer         = "NO_PEER_CONNECTED"
	codeRateLimit      = "RATE_LIMIT_EXCEEDED"
	codeMaxChannels    = "MAX_CHANNELS_REACHED"
	codeInternal       = "INTERNAL_ERROR"
	codeElsewhere      = "CHANNEL_ELSEWHERE"
)

// An ending is why the server closes a connection. If it has a code, an error message comes first.
type ending struct {
	status        websocket.StatusCode
	code, message string
}

// WebSocket has no close codes above 4999, so CRSP's 500x become 450x, and 5900 becomes 4900.
var (
	endFull        = ending{4501, codeChannelFull, "the channel has two peers already; choose another channelId"}
	endDuplicate   = ending{4502, codeDuplicatePeer, "the channel has a peer with this peerId; choose another, or wait until that one has left"}
	endMaxChannels = ending{4504, codeMaxChannels, "the server has as many channels as it takes; try again later"}
	endElsewhere   = ending{websocket.StatusTryAgainLater, codeElsewhere, "the channel is on another of this site's servers; connect again, or have the proxy route /ws by channelId"}
	endStopping    = ending{status: websocket.StatusGoingAway, message: "the server is stopping; connect again"}
	endIdle        = ending{status: websocket.StatusGoingAway, message: "the connection was idle, and answered no ping"}
	endSlow        = ending{status: websocket.StatusTryAgainLater, message: "a large message moved too slowly while others waited for memory"}
	endGone        = ending{status: websocket.StatusNormalClosure}
)

func endInternal(message string) ending { return ending{4900, codeInternal, message} }

type fields = map[string]any

// compose returns a message of the server's.
func compose(kind string, payload fields) *message {
	text, _ := ops.Encode(fields{ // strings and numbers always encode
		"header":  fields{"type": kind, "id": newUUID(), "timestamp": timestamp(time.Now())},
		"payload": payload,
	})
	return &message{kind: websocket.MessageText, parts: [][]byte{text}}
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
