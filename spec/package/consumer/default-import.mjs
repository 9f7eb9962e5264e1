import grequests from 'grequests';
import mainJob from './main-job.cjs';

mainJob(grequests).then((result) => console.log(JSON.stringify(result)));
