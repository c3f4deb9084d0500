package metricsfile

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/redact"
)

var contentTypes = map[Format]string{
	Text:                "text/plain;version=0.0.4",
	OpenMetrics:         "application/openmetrics-text;version=1.0.0",
	OpenMetrics2:        "application/openmetrics-text;version=2.0.0",
	Protobuf:            "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited",
	OpenMetricsProtobuf: "application/openmetrics-protobuf;version=1.0.0",
	OTLPJSON:            "application/json",
}

// IsURL tells an address from the name of a file.
func IsURL(name string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(name), "://")
	return found && (scheme == "http" || scheme == "https")
}

// Fetch gets a page. It asks for the given format or, if that is empty, for those that a scrape
// prefers. The reply's Content-Type decides, unless it names none or is the text/plain of a file server.
func Fetch(ctx context.Context, client *http.Client, address string, format Format) (File, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
	if err != nil {
		return File{}, errors.New("the URL is malformed") // The error would repeat any password.
	}
	accept := contentTypes[format]
	if format == "" {
		accept = contentTypes[Protobuf] + "," + contentTypes[OpenMetrics] + ";q=0.8," + contentTypes[Text] + ";q=0.6"
	}
	request.Header.Set("Accept", accept+",*/*;q=0.1")
	f := File{Name: redact.Text(request.URL.String()), Format: format, Served: true}
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err
	}
	if err != nil {
		return f, fmt.Errorf("%s: %w", f.Name, redact.Error(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return f, fmt.Errorf("%s answered %s", f.Name, response.Status)
	}
	if f.Data, err = ReadAll(response.Body); err != nil {
		return f, fmt.Errorf("%s: %w", f.Name, err)
	}
	contentType := response.Header.Get("Content-Type")
	served := exposition.FormatOf(contentType)
	if served == 0 || served == exposition.Text && !strings.Contains(contentType, "version=") {
		if format == "" {
			f.Format = Detect(f.Data)
		}
		return f, nil
	}
	for name, page := range pageFormats {
		if page == served {
			f.Format = name
		}
	}
	return f, nil
}
