/**
 * Options that other clients let one assign to a session or a request, which here would do nothing and so is refused.
 * The list never grows: a released program may use any other name for a field of its own.
 */
export const GUARDED_NAMES: readonly string[] = [
  ...['params', 'data', 'json', 'xml', 'files', 'body', 'headers', 'userAgent', 'host', 'isAjax', 'baseUrl'],
  ...['auth', 'cookies', 'cookieJar', 'sensitiveHeaders', 'redirectLimit', 'allowRedirects', 'retry', 'hooks'],
  ...['proxies', 'tls', 'insecureSkipVerify', 'keepAlive', 'localAddress', 'socketPath', 'lookup', 'agent'],
  ...['trustEnv', 'http2', 'timeouts', 'signal', 'stream', 'raiseForStatus', 'disableCompression'],
  ...['maxResponseSize', 'onUploadProgress', 'onDownloadProgress'],
];
