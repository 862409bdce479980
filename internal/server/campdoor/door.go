// Package campdoor serves CAMP sessions: control messages, and the transactions that carry files.
package campdoor

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/haul/haul/api/camp"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/access"
	"github.com/haul/haul/internal/server/gateway"
	"github.com/haul/haul/internal/server/ops"
	"github.com/haul/haul/internal/server/problem"
	"github.com/haul/haul/internal/server/sessions"
)

// A Door is the handler of /camp.
type Door struct {
	gateway.Env
	upgrader *camp.Upgrader
}

// New returns a Door.
func New(env gateway.Env) *Door { return &Door{Env: env, upgrader: env.NewUpgrader()} }

// ServeHTTP opens a session, which outlives the call.
func (d *Door) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller, err := d.Authenticate(r, camp.BearerToken(r))
	if err != nil {
		problem.Write(w, d.Gate.Explain(err))
		return
	}
	session, err := d.upgrader.Upgrade(w, r)
	if err != nil {
		return
	}
	Serve(d.Env, r, caller, campSession{session})
}

// Serve carries out a session's control messages and transactions in the background. r is its upgrade request.
func Serve(env gateway.Env, r *http.Request, caller *access.Caller, session Session) {
	c := &conn{
		gate: env.Gate, session: session, caller: caller, limits: env.JSON,
		log:         env.Log.With("sid", session.SID(), "client", env.Site.Client(r), "by", caller.ID()),
		requestRoom: semaphore.NewWeighted(requestBudget),
		requests:    map[string]*request{},
		lastAbout:   map[string]*request{},
		bindings:    map[uint32]*binding{},
		receiving:   map[*binding]struct{}{},
		plainRoom:   semaphore.NewWeighted(maxOpenBindings),
		watches:     map[string]context.CancelFunc{},
		read:        make(chan struct{}),
	}
	env.Sessions.Go(sessions.Hooks{
		Drain: func(grace int64) { c.send(control.Message{Event: control.EventShutdown, Grace: grace}) },
		Close: func() { _ = session.Close() },
	}, c.serve)
}

// A conn is the state of one session.
//
// Its work does not end with the connection: bytes that arrived are still stored,
// and a commit that arrived is still carried out.
type conn struct {
	gate    *access.Gate
	session Session
	caller  *access.Caller
	limits  ops.JSONLimits
	log     *slog.Logger
	work    sync.WaitGroup

	read        chan struct{} // closed when the last frame has been handled
	requestRoom *semaphore.Weighted
	plainRoom   *semaphore.Weighted

	mu        sync.Mutex
	requests  map[string]*request           // running, by id
	lastAbout map[string]*request           // the latest running request about each subject
	watches   map[string]context.CancelFunc // by request id
	commits   int                           // running
	// strayPut is why a put was refused whose tx could not be read. The next unbound transaction is taken for its.
	strayPut  error
	getRanges int // in the running downloads
	bindings  map[uint32]*binding
	receiving map[*binding]struct{} // bindings whose transaction is running
	open      int                   // bindings that hold a Writer, or may yet
	spent     []*binding            // those that no longer do, oldest first
}

func (c *conn) serve() {
	c.log.Debug("session opened")
	allowed, release := c.caller.Bind(context.Background())
	defer release()
	if err := context.Cause(allowed); err != nil { // before a frame is read
		_ = c.session.CloseWithError(c.refusal(err))
		return
	}
	defer context.AfterFunc(allowed, func() { _ = c.session.CloseWithError(c.refusal(context.Cause(allowed))) })()
	err := c.session.Run(Handler{
		Text:        c.onText,
		Transaction: c.onTransaction,
		Error:       func(err *camp.Error) { c.log.Debug("client reported an error", "error", err) },
	})
	close(c.read)
	c.work.Wait()
	if _, fault := errors.AsType[*camp.Error](err); fault {
		c.log.Warn("session ended by an error", "error", err)
	} else {
		c.log.Debug("session ended", "error", err)
	}
}

// explain turns any error into one for the client.
func (c *conn) explain(err error) *control.Error {
	if refusal, ok := errors.AsType[*camp.Error](err); ok {
		return (*control.Error)(refusal)
	}
	if errors.Is(err, camp.ErrClosed) || errors.Is(err, camp.ErrCanceled) {
		return control.Errorf(control.CodeCanceled, "%v", err)
	}
	return c.gate.Explain(err)
}

// refusal is explain for an ERROR frame.
func (c *conn) refusal(err error) *camp.Error { return (*camp.Error)(c.explain(err)) }

// untilClosed returns a context that also ends with the session, for work that is of no use without it.
func (c *conn) untilClosed(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(c.session.Context(), func() { cancel(context.Cause(c.session.Context())) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}
