package server

import (
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/go-chi/chi/v5"

	"github.com/haul/haul/api"
)

// aliases are the routes that forgive a slash too many or too few.
var aliases = []string{"GET /camp/", "POST /tus", "OPTIONS /tus", "GET /d/{secret}/", "PUT /d/{secret}"}

func TestOpenAPIHasExactlyTheRoutes(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromData([]byte(api.OpenAPI()))
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	config := Config{Data: t.TempDir(), Log: slog.New(slog.DiscardHandler)}
	s, err := Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()

	// It stands for other methods, and is refused without the header that says which.
	served := map[string]bool{"POST /tus/{id}": true}
	parameter := regexp.MustCompile(`\{\w+\}`)
	err = chi.Walk(s.routes(config), func(method, pattern string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		pattern = strings.Replace(pattern, "*", "{name}", 1)
		answer, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, parameter.ReplaceAllString(pattern, "x"), nil)
		request.Method = method
		s.Handler().ServeHTTP(answer, request)
		if strings.HasPrefix(pattern, "/assets/") {
			pattern = "/assets/{name}"
		}
		if route := method + " " + pattern; answer.Code != http.StatusMethodNotAllowed && !slices.Contains(aliases, route) {
			served[route] = true
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			if !served[method+" "+path] {
				t.Errorf("%s %s is described, and not served", method, path)
			}
			delete(served, method+" "+path)
		}
	}
	if len(served) > 0 {
		t.Errorf("these are served, and not described: %q", slices.Sorted(maps.Keys(served)))
	}
}
