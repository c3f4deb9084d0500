package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	commonconfig "github.com/prometheus/common/config"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

const maxReplyBytes = 1 << 30

// HTTP returns a client with the TLS settings and credentials of a file, which may be "".
func HTTP(configFile string) (*http.Client, error) {
	settings := new(commonconfig.DefaultHTTPClientConfig)
	if configFile != "" {
		text, err := os.ReadFile(configFile)
		if err != nil {
			return nil, err
		}
		text, err = textfile.CleanUTF8(text)
		if err == nil {
			settings, err = commonconfig.LoadHTTPConfig(string(text))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", configFile, yamlerror.Error(redact.SettingsError(err, text), nil))
		}
		settings.SetDirectory(filepath.Dir(configFile))
	}
	return commonconfig.NewClientFromConfig(*settings, "onset")
}

// Client calls one server.
type Client struct {
	http *http.Client
	base *url.URL
	// increase is the mode of queries, or "" for the server's own.
	increase string
}

// New takes the server's address with any route prefix. The scheme may be left out for http.
func New(address string, client *http.Client) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("expected an address such as http://localhost:9090")
	}
	return &Client{http: client, base: base}, nil
}

// Reply is a successful answer.
type Reply struct {
	Data            json.RawMessage
	Warnings, Infos []string
}

// Refusal is the server's word that the question is at fault.
type Refusal struct{ Message string }

func (r Refusal) Error() string { return printable.Line(r.Message) }

func (c *Client) call(ctx context.Context, method, route string, parameters url.Values) (*Reply, error) {
	for name := range parameters {
		if parameters.Get(name) == "" {
			delete(parameters, name)
		}
	}
	address, body := c.base.JoinPath("api/v1", route), parameters.Encode()
	shown := redact.Text(address.String())
	if method == http.MethodGet {
		address.RawQuery, body = body, ""
	}
	request, err := http.NewRequestWithContext(ctx, method, address.String(), strings.NewReader(body))
	if err != nil {
		return nil, redact.Error(err)
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("no answer from %s: %w", shown, redact.Error(failure.Err))
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()

	var envelope struct {
		Reply
		Status, ErrorType, Error string
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxReplyBytes)).Decode(&envelope)
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return nil, fmt.Errorf("%s answered %s; give credentials with --http.config.file", shown, printable.Line(response.Status))
	case err == nil && envelope.Status == "success":
		return &envelope.Reply, nil
	case envelope.ErrorType == "bad_data" || envelope.ErrorType == "execution":
		return nil, Refusal{envelope.Error}
	case response.StatusCode == http.StatusNotFound:
		return nil, fmt.Errorf("%s answered %s; --url must be that of Onset, with any route prefix", shown, printable.Line(response.Status))
	case envelope.Error != "" || response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answered %s", shown, printable.Line(cmp.Or(envelope.Error, response.Status)))
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	return nil, fmt.Errorf("the reply of %s is cut short, or is not from Onset's API", shown)
}

// PrintNotes writes the warnings and infos.
func (r *Reply) PrintNotes(w io.Writer) {
	for _, text := range r.Warnings {
		fmt.Fprintln(w, "warning:", printable.Line(strings.TrimPrefix(text, "PromQL warning: ")))
	}
	for _, text := range r.Infos {
		fmt.Fprintln(w, "info:", printable.Line(strings.TrimPrefix(text, "PromQL info: ")))
	}
}

// PrintJSON writes the data as the API gave it.
func (r *Reply) PrintJSON(w io.Writer) error {
	var text bytes.Buffer
	if err := json.Indent(&text, r.Data, "", "  "); err != nil {
		return err
	}
	_, err := w.Write(append(printable.JSON(text.Bytes()), '\n'))
	return err
}
