// Takes the settings and the name of a library that changes `node:http`, which it starts before the smoke program.
const smoke = require('./smoke.cjs');

const libraries = {
  'global-agent': () => require('global-agent').bootstrap(),
  nock: () => require('nock')('http://other.test').get('/').reply(200),
  msw: () => require('msw/node').setupServer().listen({ onUnhandledRequest: 'bypass' }),
  OpenTelemetry() {
    const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
    const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');
    new NodeTracerProvider().register();
    new HttpInstrumentation().enable();
  },
};

const [settings, name] = process.argv.slice(2);
libraries[name]();
smoke(require('grequests'), settings);
