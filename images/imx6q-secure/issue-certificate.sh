#!/bin/sh
# Makes one unit's key and certificate. It prints neither, since a step's output is recorded.
# Usage: issue-certificate.sh SERIAL FOLDER CA_CERTIFICATE CA_KEY
set -eu
serial=$1 folder=$2 ca_certificate=$3 ca_key=$4

# In a subject, a slash would start another field.
subject=/CN=$(printf %s "$serial" | sed 's|/|\\/|g')

openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$folder/device.key"
openssl req -new -key "$folder/device.key" -subj "$subject" -out "$folder/device.csr"
openssl x509 -req -in "$folder/device.csr" -CA "$ca_certificate" -CAkey "$ca_key" \
  -set_serial "0x$(openssl rand -hex 16)" -days 7300 -out "$folder/device.pem"
