package check

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
)

func TestWebConfig(t *testing.T) {
	hash, err := bcrypt.GenerateFromPassword([]byte("sesame"), bcrypt.MinCost)
	require.NoError(t, err)
	users := "basic_auth_users:\r\n  me: " + string(hash)
	for text, want := range map[string]string{"": "HTTP, 0 users", users: "HTTP, 1 user", "\ufeff" + users: "HTTP, 1 user"} {
		require.Equal(t, want, expectOf(t, map[string]string{"main.yml": text}, WebConfig).Summary)
	}
	for _, text := range []string{
		"tls_server_config:\n  cert_file: gone.pem #! cannot read gone.pem\n  min_version: TLS14 #! unknown TLS version\nusers: {} #! no setting \"users\"\n",
		"\ntls_server_config: #! missing one of key or key_file\n  cert_file: main.yml\n",
		"\ntls_server_config: #! X509KeyPair\n  cert_file: main.yml\n  key_file: main.yml\n",
		"\nbasic_auth_users: #! bcrypt hash\n  me: hunter1\n",
		"\nbasic_auth_users: hunter2 #! expected a section\n",
		"http_server_config:\n  headers: #! can not be configured\n    Server: a\n",
	} {
		expectOf(t, map[string]string{"main.yml": text}, WebConfig)
	}
}
