package livecode

import (
	"regexp"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"k7mq-x2pd": "k7mq-x2pd", "K7MQX2PD": "k7mq-x2pd", "k7mq \tx2pd": "k7mq-x2pd", "k7mq–x2pd": "k7mq-x2pd",
		"": "", "k7mq-x2p": "", "k7mq-x2pdd": "", "k7m0-x2pd": "", "k7m/-x2pd": "", "k7é-x2pd": "",
	} {
		if got, ok := Parse(text); got != want || ok != (want != "") {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, got, ok, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("k7mq-x2pd")
	f.Add("K7 MQ\xffX2PD")
	shape := regexp.MustCompile(`^[2-9a-hjkmnp-z]{4}-[2-9a-hjkmnp-z]{4}$`)
	f.Fuzz(func(t *testing.T, text string) {
		if code, ok := Parse(text); ok && !shape.MatchString(code) {
			t.Errorf("Parse(%q) = %q", text, code)
		}
		made := Of("id", text)
		if again, _ := Parse(made); again != made || made == Of("other", text) {
			t.Errorf("the code %q is read as %q, or another token has it too", made, again)
		}
	})
}
