package redact

import (
	"context"
	"log/slog"
	"regexp"
)

var (
	urlUserinfo = regexp.MustCompile(`(://)[^/\s"]*@`)
	urlQuery    = regexp.MustCompile(`(://[^\s"?]*)\?[^\s"]*`)
)

// Text takes user names, passwords and parameters out of every URL in a text.
func Text(text string) string {
	return urlQuery.ReplaceAllString(urlUserinfo.ReplaceAllString(text, "$1"), "$1")
}

// Error returns an error that matches the same causes, or nil for nil.
func Error(err error) error {
	if err == nil {
		return nil
	}
	return redactedError{text: Text(err.Error()), cause: err}
}

type redactedError struct {
	text  string
	cause error
}

func (e redactedError) Error() string { return e.text }
func (e redactedError) Unwrap() error { return e.cause }

// Logger is for libraries, such as service discovery, whose errors quote the URLs that they call.
func Logger(l *slog.Logger) *slog.Logger { return slog.New(redactingHandler{l.Handler()}) }

type redactingHandler struct{ slog.Handler }

func (h redactingHandler) Handle(ctx context.Context, record slog.Record) error {
	clean := slog.NewRecord(record.Time, record.Level, Text(record.Message), record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		switch value := attr.Value.Any().(type) {
		case string:
			attr.Value = slog.StringValue(Text(value))
		case error:
			attr.Value = slog.StringValue(Text(value.Error()))
		}
		clean.AddAttrs(attr)
		return true
	})
	return h.Handler.Handle(ctx, clean)
}

func (h redactingHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return redactingHandler{h.Handler.WithAttrs(attrs)}
}

func (h redactingHandler) WithGroup(name string) slog.Handler {
	return redactingHandler{h.Handler.WithGroup(name)}
}
