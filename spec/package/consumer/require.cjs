require('./main-job.cjs')(require('grequests')).then((result) => console.log(JSON.stringify(result)));
