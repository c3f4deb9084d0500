package export

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/onset-metrics/onset/internal/format/redact"
)

const (
	// MaxReplyBytes is how much of a reply is read.
	MaxReplyBytes = 64 << 10
	maxRedirects  = 10
)

// LimitRedirects makes a client stop at a redirect that would drop the body, after which the page
// that it leads to would pass for a success, or that would take secrets to another host.
func LimitRedirects(client *http.Client) {
	if client.CheckRedirect != nil {
		return // follow_redirects is off
	}
	client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		from, to := via[0].URL, next.URL
		if next.Method != http.MethodPost || to.Hostname() != from.Hostname() || from.Scheme == "https" && to.Scheme != "https" || len(via) >= maxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	}
}

// Redirected is the Reply for a 3xx. Nothing has judged the points yet, so they wait until the URL is put right.
func Redirected(r *http.Response) Reply {
	target := "nowhere"
	if location, err := r.Location(); err == nil {
		target = publicURL(location.String())
	}
	return Reply{Outcome: Retry, Err: fmt.Errorf("HTTP status %d: the redirect to %s is not followed; correct the URL or the credentials", r.StatusCode, target)}
}

// Quoting is an error that says what happened and then what the destination said of it, if anything.
func Quoting(what, said string) error {
	if said == "" {
		return errors.New(what)
	}
	return errors.New(what + ": " + said)
}

// RetryAfter reads the header of that name, in seconds or as a date. It is 0 if there is no valid one.
func RetryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	date, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	// The reply's own date is by the same clock, however far that is from ours.
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(0, date.Sub(now))
}

// WithoutSecrets takes out of an error what a destination has quoted of a request's secrets.
func WithoutSecrets(err error, sent *http.Request) error {
	if err == nil {
		return nil
	}
	return errors.New(redact.Reply(err.Error(), sent))
}

// WithoutURL returns the cause of an HTTP client's error, whose own text has the URL's query.
func WithoutURL(err error) error {
	for {
		var wrapper *url.Error
		if !errors.As(err, &wrapper) {
			return err
		}
		err = wrapper.Err
	}
}
