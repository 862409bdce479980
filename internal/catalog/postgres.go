package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/haul/haul/api/control"
)

const (
	// postgresConnections is the most that one server opens.
	postgresConnections = 8
	connectTimeout      = 5 * time.Second
	statementTimeout    = 20 * time.Second

	// begin starts every transaction. A server that stops in the middle of one loses it, and so its locks,
	// after 5 s. A commit is on disk when it returns, whatever the database's default.
	begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = '5s';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';`
	// The keys of the advisory locks begin with "haul" in ASCII.
	changeLock = `x'6861756c00000001'::bigint`
	setupLock  = `x'6861756c00000002'::bigint`

	diskFull = "53100"
)

// A postgres is a database that several servers share.
type postgres struct {
	pool *sql.DB
}

// CheckURL says what is wrong with the address of a PostgreSQL database, if anything. It never shows the address.
func CheckURL(address string) error {
	_, err := parseURL(address)
	return err
}

func parseURL(address string) (*pgx.ConnConfig, error) {
	const form = "a database is given as postgres://USER:PASSWORD@HOST:PORT/NAME"
	if !strings.HasPrefix(address, "postgres://") && !strings.HasPrefix(address, "postgresql://") {
		return nil, errors.New(form + "; without one, the catalog is in the data folder")
	}
	config, err := pgx.ParseConfig(address)
	if err != nil { // its text may hold a part of the password
		return nil, errors.New(form + ", with special characters percent-encoded, and only parameters and files that exist")
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectTimeout)
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "haul")
	return config, nil
}

// OpenPostgres opens the database at a URL, whose tables it creates or brings up to date.
// Any number of processes may do so at once.
func OpenPostgres(ctx context.Context, address string) (*Catalog, error) {
	config, err := parseURL(address)
	if err != nil {
		return nil, err
	}
	db := &postgres{pool: stdlib.OpenDB(*config)}
	db.pool.SetMaxOpenConns(postgresConnections)
	db.pool.SetMaxIdleConns(postgresConnections)
	db.pool.SetConnMaxIdleTime(time.Minute)
	err = db.alone(ctx, func() error {
		if encoding, err := one(querier{runner: db.reader()}, column[string], `SHOW server_encoding`); err != nil {
			return err
		} else if encoding != "UTF8" {
			return fmt.Errorf("its encoding is %s, and names need UTF8; create it with ENCODING 'UTF8' TEMPLATE template0", encoding)
		}
		return migrate(ctx, db.pool, goose.DialectPostgres, `ALTER TABLE files ALTER name TYPE TEXT COLLATE "C", ALTER composed TYPE TEXT COLLATE "C"`)
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the database %q on %s:%d: %w", config.Database, config.Host, config.Port, diagnose(err)), db.close())
	}
	return &Catalog{db: db, shared: db, writer: startWriter(db, 0)}, nil
}

// diagnose says what to do about a database that cannot be opened.
func diagnose(err error) error {
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case hasState(err, "3D000"):
		return errors.New("it does not exist; create it, or correct its name")
	case hasState(err, "28P01", "28000"):
		return fmt.Errorf("%s; check the user and the password", refusal.Message)
	case hasState(err, "42501"):
		return fmt.Errorf("%s; make the user the database's owner", refusal.Message)
	case connecting && !answered:
		if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
			err = failure.Err // the driver would tell it once for each try, on several lines
		}
		return fmt.Errorf("%w; check that PostgreSQL runs there", err)
	}
	return err
}

func hasState(err error, states ...string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(states, e.Code)
}

// Alone runs f while no other server that is starting does.
func (c *Catalog) Alone(ctx context.Context, f func() error) error {
	if !c.Shared() {
		return f()
	}
	return c.shared.alone(ctx, f)
}

func (db *postgres) alone(ctx context.Context, f func() error) error {
	conn, err := db.pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer discard(conn) // which ends the transaction, and frees the lock
	if _, err := conn.ExecContext(ctx, `BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0; SELECT pg_advisory_xact_lock(`+setupLock+`)`); err != nil {
		return err
	}
	return f()
}

// discard closes a connection instead of returning it to the pool.
func discard(conn *sql.Conn) { _ = conn.Raw(func(any) error { return driver.ErrBadConn }) }

func (db *postgres) reader() runner { return remote{db.pool} }
func (db *postgres) close() error   { return db.pool.Close() }

func (db *postgres) exclusively(f func(runner) error) error {
	return db.transact(begin+`SELECT pg_advisory_xact_lock(`+changeLock+`)`, f)
}

func (db *postgres) transact(start string, f func(runner) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), statementTimeout)
	defer cancel()
	conn, err := db.pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	ended, err := transact(remote{conn}, start, f)
	if !ended {
		discard(conn)
	}
	return err
}

// A remote is a runner whose statements cannot wait for ever. The driver prepares them.
type remote struct {
	db interface {
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	}
}

// unstorable reports whether arg is text that PostgreSQL refuses, and that no row can therefore hold.
func unstorable(arg any) bool {
	text, _ := arg.(string)
	return !utf8.ValidString(text) || strings.ContainsRune(text, 0)
}

func (r remote) run(query string, args []any) (sql.Result, error) {
	if slices.ContainsFunc(args, unstorable) {
		return nil, control.Errorf(control.CodeInvalidRequest, "text must be UTF-8, without NUL")
	}
	ctx, cancel := context.WithTimeout(context.Background(), statementTimeout)
	defer cancel()
	return r.db.ExecContext(ctx, query, args...)
}

func (r remote) each(query string, args []any, scan func(*sql.Rows) error) error {
	if slices.ContainsFunc(args, unstorable) {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), statementTimeout)
	defer cancel()
	rows, err := r.db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	return scanEach(rows, scan)
}
