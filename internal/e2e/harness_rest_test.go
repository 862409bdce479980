package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/haul/haul/api"
	"github.com/haul/haul/api/control"
	"github.com/haul/haul/internal/testenv"
)

// A restClient makes HTTP requests, and holds every answer to api/openapi.yaml.
type restClient struct {
	t           *testing.T
	base, token string
	transport   *http.Transport
}

func (s *server) restClient(t *testing.T) restClient {
	// No connection is kept, so none is stale after a restart.
	return restClient{t: t, base: s.url(), token: s.token, transport: &http.Transport{DisableKeepAlives: true}}
}

// as returns the same client with another token, or with none.
func (c restClient) as(token string) restClient {
	c.token = token
	return c
}

type restAnswer struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    []byte
}

// request takes a path or a whole URL, and headers like "Range: bytes=0-1".
func (c restClient) request(method, target string, body io.Reader, headers ...string) *http.Request {
	c.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = c.base + target
	}
	req, err := http.NewRequest(method, target, body)
	must(c.t, err)
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Set(name, value)
	}
	return req
}

// unchecked sends a request that the description does not cover.
func (c restClient) unchecked(req *http.Request) restAnswer {
	c.t.Helper()
	client := http.Client{Transport: c.transport, Timeout: patience, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := client.Do(req)
	must(c.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(c.t, err)
	return restAnswer{c.t, fmt.Sprintf("%s %.100s", req.Method, req.URL), resp.StatusCode, resp.Header, body}
}

func (c restClient) send(req *http.Request) restAnswer {
	c.t.Helper()
	a := c.unchecked(req)
	if err := restConforms(req, a); err != nil {
		c.t.Errorf("%s: the answer %d departs from api/openapi.yaml: %v", a.request, a.status, err)
	}
	return a
}

func (c restClient) do(method, target string, body []byte, headers ...string) restAnswer {
	c.t.Helper()
	return c.send(c.request(method, target, bytes.NewReader(body), headers...))
}

// begin sends a request's headers and the start of its body, and leaves the connection open.
func (c restClient) begin(method, target string, start []byte, headers ...string) net.Conn {
	c.t.Helper()
	u := c.request(method, target, nil).URL
	conn, err := net.Dial("tcp", u.Host)
	must(c.t, err)
	c.t.Cleanup(func() { _ = conn.Close() })
	must(c.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\n%s\r\n\r\n%s",
		method, u.RequestURI(), u.Host, c.token, strings.Join(headers, "\r\n"), start)
	must(c.t, err)
	return conn
}

// expect checks the status, and headers like "ETag: x". "ETag: " means none.
func (a restAnswer) expect(status int, headers ...string) restAnswer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("%s: got status %d, want %d: %.300q", a.request, a.status, status, a.body)
	}
	for _, line := range headers {
		if name, want, _ := strings.Cut(line, ": "); a.header.Get(name) != want {
			a.t.Errorf("%s: %s is %q, want %q", a.request, name, a.header.Get(name), want)
		}
	}
	return a
}

func (a restAnswer) refused(status int, code string) {
	a.t.Helper()
	if got := restJSON[control.Error](a.expect(status)).Code; got != code {
		a.t.Errorf("%s: got %s, want the code %s", a.request, a.body, code)
	}
}

func restJSON[T any](a restAnswer) (value T) {
	a.t.Helper()
	must(a.t, json.Unmarshal(a.body, &value))
	return value
}

func restEscape(name string) string { return strings.ReplaceAll(url.PathEscape(name), "%2F", "/") }

func restFile(name string) string { return "/api/v1/files/" + restEscape(name) }

func (c restClient) put(name string, data []byte) control.File {
	c.t.Helper()
	return restJSON[control.File](c.do("PUT", restFile(name), data).expect(201))
}

func (c restClient) assertHolds(name string, data []byte) {
	c.t.Helper()
	assertSame(c.t, c.do("GET", restFile(name), nil).expect(200, `ETag: "`+digest(data)+`"`).body, data)
}

func (c restClient) assertAbsent(name string) {
	c.t.Helper()
	c.do("GET", restFile(name), nil).refused(404, control.CodeNotFound)
}

func (c restClient) create(collection string, request any) restAnswer {
	c.t.Helper()
	body, err := json.Marshal(request)
	must(c.t, err)
	return c.do("POST", "/api/v1/"+collection, body).expect(201)
}

func (c restClient) link(request control.LinkRequest) control.Link {
	c.t.Helper()
	return restJSON[control.Link](c.create("links", request))
}

func (c restClient) transfers() []control.Transfer {
	c.t.Helper()
	return restJSON[control.TransfersResult](c.do("GET", "/api/v1/transfers", nil).expect(200)).Transfers
}

// metric returns the value of a series, or 0 if there is none.
func (c restClient) metric(series string) int64 {
	c.t.Helper()
	_, rest, found := strings.Cut(string(c.do("GET", "/metrics", nil).expect(200).body), "\n"+series+" ")
	if !found {
		return 0
	}
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	must(c.t, err)
	return int64(value)
}

// awaitReceived waits until the running server has taken n bytes of content in all.
func (c restClient) awaitReceived(n int64) {
	c.t.Helper()
	eventually(c.t, "the bytes to arrive", func() bool { return c.metric("haul_received_bytes_total") >= n })
}

// tool returns the command for another program, in the client's folder and without the user's settings.
func (c client) tool(name string, args ...string) *exec.Cmd {
	c.t.Helper()
	cmd := exec.Command(testenv.Program(c.t, name), args...)
	cmd.Dir, cmd.Env = c.dir, environment(c.home)
	return cmd
}

func (c client) runTool(name string, args ...string) string {
	c.t.Helper()
	return startProcess(c.t, c.tool(name, args...)).succeeds()
}

var restRoutes = sync.OnceValues(func() (map[*regexp.Regexp]*openapi3.PathItem, error) {
	doc, err := openapi3.NewLoader().LoadFromData([]byte(api.OpenAPI()))
	if err != nil {
		return nil, err
	}
	routes, wildcards := map[*regexp.Regexp]*openapi3.PathItem{}, strings.NewReplacer("{name}", ".*", "{id}", "[^/]+", "{secret}", "[^/]+", "{code}", "[^/]+")
	for path, item := range doc.Paths.Map() {
		routes[regexp.MustCompile("(?s)^("+restSubPath+")?"+wildcards.Replace(path)+"$")] = item
	}
	return routes, nil
})

// restSubPath is the one that tests put a server under.
const restSubPath = "/haul"

func restConforms(req *http.Request, a restAnswer) error {
	routes, err := restRoutes()
	if err != nil {
		return err
	}
	var op *openapi3.Operation
	for pattern, item := range routes {
		if pattern.MatchString(req.URL.Path) {
			op = item.GetOperation(req.Method)
		}
	}
	if op == nil || op.Responses.Status(a.status) == nil {
		return fmt.Errorf("it has no such route or status: %.200q", a.body)
	}
	for name := range req.URL.Query() {
		if a.status < 400 && op.Parameters.GetByInAndName("query", name) == nil {
			return fmt.Errorf("it has no parameter %s", name)
		}
	}
	described := op.Responses.Status(a.status).Value
	for name, header := range described.Headers {
		if header.Value.Required && a.header.Get(name) == "" {
			return fmt.Errorf("the header %s is missing", name)
		}
	}
	if len(described.Content) == 0 && len(a.body) == 0 {
		return nil
	}
	mediaType, _, _ := mime.ParseMediaType(a.header.Get("Content-Type")) // none is described either
	media := described.Content.Get(mediaType)
	if media == nil {
		return fmt.Errorf("it has no type %q", mediaType)
	} else if media.Schema == nil || req.Method == http.MethodHead {
		return nil
	}
	var value any
	if err := json.Unmarshal(a.body, &value); err != nil {
		return err
	}
	return media.Schema.Value.VisitJSON(value)
}
