// Package camp implements version 1 of CAMP, the Cryo Application Messaging Protocol:
// acknowledged messages, heartbeats and flow-controlled transactions over WebSocket.
//
// A client calls [Dial] and a server [Upgrader.Upgrade]. Either gets a [Session] and
// must call [Session.Run], which reads frames and passes them to a [Handler]. From
// there both ends are alike: each can send messages, offer an [Outgoing] transaction,
// and receive an [Incoming] one. Transactions that share a session take turns.
//
// Where CAMP leaves the choice open, this package follows these rules:
//
//   - Both ends send ENDPOINT_INFO. A peer that sends none is served anyway.
//   - Each direction has its own transaction ids. A server's start at 0x80000000.
//   - Fetches are answered in the order asked, each in ascending offsets.
//   - A refused frame gets no ACK, but an ERROR that holds
//     {"ack":N,"tx":N,"error":{"code":"...","message":"...","retry":false}}.
//     A refused transaction also gets TX_CANCEL, and its later chunks are dropped.
//   - A receiver that needs nothing more ends a pull with TX_CANCEL.
//
// It also accepts the ways in which the JavaScript reference implementation differs
// from the specification: no subprotocol, other spellings of the SID parameter, a
// reason after BYE, and stream offsets that drift by one byte a chunk.
package camp
