import process from 'node:process';
import { get } from 'grequests';

console.log((await get(process.argv[2])).string());
