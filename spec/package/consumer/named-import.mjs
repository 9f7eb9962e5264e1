import { fileUploadFromGlob, get, RequestError, Session } from 'grequests';
import mainJob from './main-job.cjs';

mainJob({ fileUploadFromGlob, get, RequestError, Session }).then((result) => console.log(JSON.stringify(result)));
