package textfile

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func asUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func savedForms(clean string) (forms []string) {
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, text := range []string{clean, windows, strings.TrimSuffix(clean, "\n"), strings.TrimSuffix(windows, "\r\n")} {
		for _, marked := range []string{text, "\ufeff" + text} {
			forms = append(forms, marked, asUTF16(marked, binary.LittleEndian), asUTF16(marked, binary.BigEndian))
		}
	}
	return forms
}

func TestClean(t *testing.T) {
	for _, want := range []string{"", "a\n", "a: é\n\nb: \"😀\r\"\n"} {
		for _, saved := range savedForms(want) {
			buffer := []byte(saved + "!")
			got, err := Clean(buffer[:len(saved)])
			if string(got) != want || err != nil || string(buffer) != saved+"!" {
				t.Errorf("%q gave %q and %v, and became %q", saved, got, err, buffer)
			}
		}
	}
}

func TestBrokenEncodings(t *testing.T) {
	for saved, want := range map[string]string{
		"\xff\xfea\x00\n\x00b":          "line 2: the text is UTF-16 but ends within a character",
		"\xff\xfe\x3d\xd8":              "ends within a character",
		"\xfe\xff\xd8\x3d\x00a":         "half of a surrogate pair",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		if _, err := Clean([]byte(saved)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", saved, err, want)
		}
	}
}

func FuzzClean(f *testing.F) {
	f.Add("é\n😀")
	f.Add("\xff\xfe\x3d\xd8")
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := Clean([]byte(text)); err == nil && len(got) > 0 && got[len(got)-1] != '\n' {
			t.Fatalf("%q gave %q", text, got)
		}
		if !utf8.ValidString(text) || strings.Contains(text, "\r") {
			return
		}
		want := "# " + text + ".\n"
		for _, saved := range savedForms(want) {
			if got, err := Clean([]byte(saved)); string(got) != want || err != nil {
				t.Fatalf("%q gave %q and %v", saved, got, err)
			}
		}
	})
}
