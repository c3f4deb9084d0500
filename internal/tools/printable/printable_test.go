package printable

import "testing"

func TestLine(t *testing.T) {
	for text, want := range map[string]string{
		`naïve "☃" \n`:     `naïve "☃" \n`,
		"\x1b[2J\r\n\t":    `\x1b[2J\r\n\t`,
		"\u009b\u202e\xff": `\u009b\u202e\xff`,
	} {
		if got := Line(text); got != want {
			t.Errorf("Line(%q) = %s, want %s", text, got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	if got, want := string(JSON([]byte("[\n\"é\x7f\u009b\U000e0001\"]"))), "[\n"+`"é\u007f\u009b\udb40\udc01"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
