package ops

import "github.com/haul/haul/api/control"

// JSONLimits bound a control message.
type JSONLimits struct {
	Size  int64
	Depth int
}

// Check refuses a message that is over the limits.
func (l JSONLimits) Check(text []byte) error {
	if int64(len(text)) > l.Size {
		return control.Errorf(control.CodeTooLarge, "a control message of %d bytes is over this server's limit of %d; send less at a time", len(text), l.Size)
	}
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			if depth++; depth > l.Depth {
				return control.Errorf(control.CodeLimitExceeded, "a control message may nest %d levels deep; no operation needs more than 3", l.Depth)
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil
}
