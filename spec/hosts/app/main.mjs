import process from 'node:process';
import * as grequests from 'grequests';
import smoke from './smoke.cjs';

smoke(grequests, process.argv[2]);
