web: halobpm serve --address ${HALOBPM_ADDRESS:-0.0.0.0} --port $PORT --no-browser $HALOBPM_ARGS
