package web

import (
	"encoding/json"
	"net/http"

	"github.com/klauspost/compress/gzhttp"
)

// MountStatus adds a route under /api/v1/status that tells how a part of the server is doing.
func (s *Site) MountStatus(name string, status func() any) {
	serve := func(w http.ResponseWriter, _ *http.Request) { reply(w, status()) }
	s.Handle("GET "+apiPrefix+"/status/"+name, gzhttp.GzipHandler(http.HandlerFunc(serve)))
}

// reply and replyError answer in the envelope of Prometheus's API.
func reply(w http.ResponseWriter, data any) {
	writeJSON(w, http.StatusOK, map[string]any{"status": "success", "data": data})
}

func replyError(w http.ResponseWriter, status int, errorType string, err error) {
	writeJSON(w, status, map[string]any{"status": "error", "errorType": errorType, "error": err.Error()})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // only the client can fail it
}
